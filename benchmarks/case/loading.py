"""Loading of a plant. Input that only the product's reader supports is rejected."""

from pathlib import Path

from benchmarks.case.case import Case
from benchmarks.case.tables import read_rows

# The product converts these to other columns before planning.
_INPUT_ONLY_TABLES = ("holidays", "sales_orders")
_INPUT_ONLY_COLUMNS = {"items": "shelf_days", "resources": "efficiency", "routings": "alternative_group"}
_INPUT_ONLY_SETTINGS = ("work_week", "roll_up_costs")


class UnsupportedPlantError(ValueError):
    def __init__(self, directory: Path, cause: str) -> None:
        super().__init__(f"{directory} is not in canonical CSV format: {cause}")


def load_case(directory: Path) -> Case:
    """Read the plant in `directory`. Raise UnsupportedPlantError unless it consists of canonical CSV tables."""
    if not (directory / "items.csv").exists():
        raise UnsupportedPlantError(directory, "it is not a directory with an items.csv")
    try:
        if not (unsupported_names := _find_unsupported_inputs(directory)):
            return Case(directory)
        cause = f"it uses {', '.join(unsupported_names)}"
    except KeyError as error:
        cause = f"{error} is a missing column, or a name that is not declared"
    except ValueError as error:
        cause = str(error)
    raise UnsupportedPlantError(directory, cause)


def _find_unsupported_inputs(directory: Path) -> list[str]:
    return [
        *(table_name for table_name in _INPUT_ONLY_TABLES if read_rows(directory, table_name)),
        *(
            column_name
            for table_name, column_name in _INPUT_ONLY_COLUMNS.items()
            if any(row.get(column_name) for row in read_rows(directory, table_name))
        ),
        *(row["key"] for row in read_rows(directory, "settings") if row["key"] in _INPUT_ONLY_SETTINGS),
    ]
