"""A Numba extension that passes a named tuple between compiled functions by reference.

Numba passes tuples by value. A tuple of sixteen arrays is over a hundred machine words per call, and copying them takes
about a third of the run time.
"""

from typing import Any, Protocol, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

T = TypeVar("T")


class Reference(types.Type):  # type: ignore[misc]
    """Numba's type for the address of a named tuple. It has the tuple's fields."""

    def __init__(self, tuple_type: Any) -> None:
        self.tuple_type = tuple_type
        self.field_types = dict(zip(tuple_type.fields, tuple_type, strict=True))
        super().__init__(f"Reference({tuple_type})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.tuple_type.instance_class.__name__, ()


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference_type: Reference) -> None:
        super().__init__(
            manager, reference_type, manager.lookup(reference_type.tuple_type).get_value_type().as_pointer()
        )


@infer_getattr
class _FieldTemplate(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference_type: Reference, name: str) -> Any:
        return _resolve_field_type(reference_type.field_types.get(name))


def _resolve_field_type(field_type: Any) -> Any:
    """Return the Numba type of a field access: a Reference for a nested named tuple, otherwise `field_type`."""
    return Reference(field_type) if isinstance(field_type, types.BaseNamedTuple) else field_type


def _read_field(context: Any, builder: Any, reference_type: Reference, address: Any, field_name: str) -> Any:
    field_pointer = cgutils.gep_inbounds(builder, address, 0, reference_type.tuple_type.fields.index(field_name))
    return (
        field_pointer
        if isinstance(reference_type.field_types[field_name], types.BaseNamedTuple)
        else builder.load(field_pointer)
    )


lower_getattr_generic(Reference)(_read_field)


def _take_address(_: Any, tuple_type: Any) -> Any:
    """Define an intrinsic that copies a tuple to the stack and returns its address."""

    def _generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(tuple_type)(tuple_type), _generate_code


class _Identity(Protocol):
    def __call__(self, value: T, /) -> T: ...


by_reference: _Identity = intrinsic(_take_address)
"""Return a reference to a tuple, for a lean kernel to pass to helpers. It is valid until the kernel returns."""
