"""NumPy structured arrays, which compiled kernels read and modify in place."""

from typing import Any

import numpy as np

Record = Any
"""One element of a structured array. Numba passes it by address and reads its fields as attributes."""

Records = Any


def define_record(**field_types: type) -> np.dtype[np.void]:
    """Return an aligned structured dtype with the given field names and types."""
    return np.dtype(list(field_types.items()), align=True)


def create_records(dtype: np.dtype[np.void], shape: int | tuple[int, ...], **values_by_field: object) -> Records:
    """Return a structured array with the field values in `values_by_field`. All other fields are zero."""
    records: Records = np.zeros(shape, dtype)
    for field_name, field_values in values_by_field.items():
        records[field_name] = field_values
    return records
