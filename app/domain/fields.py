"""The field types that every model is made of."""

from abc import abstractmethod
from array import array
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    GetPydanticSchema,
    WithJsonSchema,
    create_model,
)
from pydantic_core import CoreSchema, core_schema

from app.domain.slices import slice_fields

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.intp]
BoolArray: TypeAlias = NDArray[np.bool_]

# Far above any real figure, and low enough that products of inputs stay finite.
LARGEST_NUMBER = 1e15
# JSON has no infinity: a limit of this size or more is no limit.
UNLIMITED_MW = 1e9
MAX_ID_LENGTH = 200
_PRINTABLE = r"^[^\x00-\x1f\x7f]*$"


_NOTHING_ELSE = {"__pydantic_extra__": None, "__pydantic_private__": None}


class Model(BaseModel):
    """Frozen, and strict about names: a misspelt option must never change a bill in silence."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler, /) -> CoreSchema:
        schema = handler(source)
        if not cls.__pydantic_complete__:
            slice_fields(handler.resolve_ref_schema(schema))
        return schema

    @classmethod
    def unchecked(cls, fields: dict[str, Any]) -> Self:
        """From all its fields, in their order and types. For the product's own figures, when they are many."""
        model = cls.__new__(cls)
        model.__setstate__({"__dict__": fields, "__pydantic_fields_set__": set(fields)} | _NOTHING_ELSE)
        return model


ModelT = TypeVar("ModelT", bound=Model)


def derived_model(name: str, base: type[ModelT], /, **fields: Any) -> type[ModelT]:
    """As pydantic's `create_model`. It has no source, and the search for its docstrings would slow every start."""
    return create_model(name, __base__=base, __cls_kwargs__={"use_attribute_docstrings": False}, **fields)


class LazySeries(Sequence[float]):
    """A series that is read a part at a time, so that a year of every load need never be in memory."""

    @abstractmethod
    def part(self, window: slice) -> FloatArray:
        """NaN where it has no value."""

    @property
    @abstractmethod
    def has_gaps(self) -> bool: ...

    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, slice):
            return self.part(which) if which.step is None else np.asarray(self)[which]
        period = range(len(self))[which]
        return float(self.part(slice(period, period + 1))[0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> FloatArray:
        return self.part(slice(None))

    def __iter__(self) -> Iterator[float]:
        return iter(self.tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self.tolist() == list(other)

    def tolist(self) -> list[float]:
        return list(np.asarray(self).tolist())


def _id_schema(*_: Any) -> CoreSchema:
    text = core_schema.str_schema(
        strict=True, strip_whitespace=True, min_length=1, max_length=MAX_ID_LENGTH, pattern=_PRINTABLE
    )
    digits = core_schema.no_info_after_validator_function(str, core_schema.int_schema(strict=True))
    return core_schema.union_schema(
        [text, digits],
        mode="left_to_right",
        custom_error_type="id",
        custom_error_message=f"An id is an integer, or text of 1 to {MAX_ID_LENGTH} printable characters",
        serialization=core_schema.simple_ser_schema("str"),
    )


def _number_schema() -> CoreSchema:
    return core_schema.float_schema(strict=True, allow_inf_nan=False, ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)


def _packed(values: list[float]) -> "array[float]":
    # A year of Python floats takes four times the memory.
    return array("d", values)


def _checked(values: "array[float]") -> "array[float]":
    if values.typecode != "d" or not values or not np.abs(values).max() <= LARGEST_NUMBER:
        raise ValueError
    return values


def _series_schema(*_: Any) -> CoreSchema:
    many = core_schema.no_info_after_validator_function(
        _packed, core_schema.list_schema(_number_schema(), min_length=1, fail_fast=True)
    )
    packed = core_schema.no_info_after_validator_function(_checked, core_schema.is_instance_schema(array))
    return core_schema.union_schema(
        [core_schema.is_instance_schema(LazySeries), _number_schema(), packed, many],
        mode="left_to_right",
        custom_error_type="series",
        custom_error_message="A series is one finite number, or a list of them with one for each period",
        serialization=core_schema.plain_serializer_function_ser_schema(
            lambda value: value.tolist() if isinstance(value, array | LazySeries) else value
        ),
    )


_JSON_NUMBER = {"type": "number"}
_JSON_ID = {"anyOf": [{"type": "string", "minLength": 1, "maxLength": MAX_ID_LENGTH}, {"type": "integer"}]}

Id = Annotated[str, GetPydanticSchema(_id_schema), WithJsonSchema(_JSON_ID, mode="validation")]
Text = Annotated[str, Field(strict=True, max_length=2000, pattern=r"^[^\x00]*$")]
Flag = Annotated[bool, Field(strict=True)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
NonNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=LARGEST_NUMBER)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=LARGEST_NUMBER)]
Share = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1)]
Series = Annotated[
    float | Sequence[float],
    GetPydanticSchema(_series_schema),
    WithJsonSchema({"anyOf": [_JSON_NUMBER, {"type": "array", "items": _JSON_NUMBER, "minItems": 1}]}),
]


def series_values(series: float | Sequence[float], periods: int) -> FloatArray:
    """One value a period, as a read-only view."""
    return np.broadcast_to(np.asarray(series, dtype=np.float64), periods)
