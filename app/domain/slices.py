"""Makes a model's validation end once it has found enough faults.

Pydantic gathers every error before it raises, at about a kilobyte each, and `fail_fast` would leave only the first.
So each list and mapping is validated a slice at a time. What is valid is still validated once, and never refused.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, TypeAlias

from pydantic import ValidationError, ValidatorFunctionWrapHandler
from pydantic_core import InitErrorDetails, PydanticCustomError, PydanticKnownError, core_schema

from app.domain.errors import MAX_FAULTS

Location: TypeAlias = tuple[str | int, ...]
Detail: TypeAlias = tuple[str, Location, str]
"""An error's type, place and message."""

_SLICE = 128
# Some errors only repeat others and are not told, so there must be some to spare.
_ENOUGH_ERRORS = 2 * MAX_FAULTS + 2
_DECODER = json.JSONDecoder()
_LONGEST_KEY = 1000
_AROUND_ONE_SCHEMA = ("default", "nullable", "function-after", "function-before", "function-wrap")


@dataclass(slots=True)
class _Tally:
    errors: int = 0


_TALLY: ContextVar[_Tally | None] = ContextVar("tally", default=None)


@contextmanager
def one_tally() -> Iterator[None]:
    """Counts the errors of a whole document together. Without it, each list and mapping counts its own."""
    before = _TALLY.set(_Tally())
    try:
        yield
    finally:
        _TALLY.reset(before)


def details_of(error: ValidationError) -> list[Detail]:
    """Only the first errors become Python objects: one object may have any number of unknown fields."""
    text, end, details = error.json(include_url=False, include_input=False, include_context=False), 0, []
    for _ in range(min(error.error_count(), _ENOUGH_ERRORS)):
        detail, end = _DECODER.raw_decode(text, end + 1)
        details.append((detail["type"], tuple(detail["loc"]), detail["msg"]))
    return details


def validation_error(details: Iterable[Detail]) -> ValidationError:
    return ValidationError.from_exception_data(
        "input",
        [
            InitErrorDetails(
                type=PydanticCustomError(kind, "{text}", {"text": text}), loc=location, input=None
            )
            for kind, location, text in details
        ],
    )


def slice_fields(schema: Any) -> None:
    """Change a model's core schema in place. The models inside it have seen to their own fields."""
    while schema["type"] != "model-fields":
        schema = schema["schema"]
    for field in schema["fields"].values():
        field["schema"] = _sliced(field["schema"])


def _sliced(schema: Any) -> Any:
    kind = schema["type"]
    if schema.get("metadata", {}).get("sliced") or schema.get("fail_fast"):
        return schema
    if kind in _AROUND_ONE_SCHEMA and "ref" not in schema:
        return {**schema, "schema": _sliced(schema["schema"])}
    if kind == "union":
        # The errors of a choice that is not taken must not be counted.
        return {**schema, "choices": [_failing_fast(choice) for choice in schema["choices"]]}
    if kind == "dict" and _is_worth_slicing(schema):
        values = _sliced(schema["values_schema"])
        return _InSlices(schema.get("max_length"), _has_parts(values)).around(
            {**schema, "values_schema": values}
        )
    if kind == "list" and "items_schema" in schema:
        items = _sliced(schema["items_schema"])
    elif kind == "tuple" and schema.get("variadic_item_index") == 0 and len(schema["items_schema"]) == 1:
        items = [_sliced(schema["items_schema"][0])]
    else:
        return schema
    return _InSlices(schema.get("max_length")).around({**schema, "items_schema": items})


def _is_worth_slicing(mapping: Any) -> bool:
    """Not a result's figures by name, nor a branch's shares: there are many of them, and each is short."""
    keys, values = (mapping.get(part, {}).get("type", "any") for part in ("keys_schema", "values_schema"))
    return keys not in ("str", "any") and values not in ("float", "any")


def _has_parts(schema: Any) -> bool:
    while schema["type"] in _AROUND_ONE_SCHEMA:
        schema = schema["schema"]
    return schema["type"] in ("dict", "list", "tuple", "model", "definition-ref")


def _failing_fast(choice: Any) -> Any:
    is_sequence = isinstance(choice, dict) and choice["type"] in ("list", "tuple")
    return {**choice, "fail_fast": True} if is_sequence else choice


@dataclass(frozen=True, slots=True)
class _InSlices:
    max_length: int | None
    nested_mapping: bool = False

    def around(self, schema: Any) -> Any:
        return core_schema.no_info_wrap_validator_function(self.validate, schema, metadata={"sliced": True})

    def validate(self, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        if type(value) not in (dict, list, tuple):
            return handler(value)
        # Every error under a key gets a copy of it.
        if self.nested_mapping and any(isinstance(key, str) and len(key) > _LONGEST_KEY for key in value):
            raise ValueError(f"a key is longer than {_LONGEST_KEY:,} characters")
        tally = _TALLY.get() or _Tally()
        if len(value) >= 2 * _SLICE:
            return self._by_slice(value, handler, tally)
        before = tally.errors
        try:
            return handler(value)
        except ValidationError as error:
            tally.errors = before + error.error_count()
            if tally.errors <= _ENOUGH_ERRORS:
                raise
            raise validation_error(details_of(error)[: max(_ENOUGH_ERRORS - before, 1)]) from None

    def _by_slice(self, value: Any, handler: ValidatorFunctionWrapHandler, tally: _Tally) -> Any:
        if self.max_length is not None and len(value) > self.max_length:
            kind = "Dictionary" if isinstance(value, dict) else "List"
            sizes = {"field_type": kind, "max_length": self.max_length, "actual_length": len(value)}
            raise PydanticKnownError("too_long", sizes)
        before, parts, found = tally.errors, [], list[Detail]()
        for start, part in _slices(value):
            try:
                parts.append(handler(part))
            except ValidationError as error:
                if not (placed := list(_placed(details_of(error), start))):
                    raise  # It is not the kind of collection that is asked for.
                found += placed
                tally.errors = before + len(found)
                if tally.errors >= _ENOUGH_ERRORS:
                    break
        if found:
            raise validation_error(found[: max(_ENOUGH_ERRORS - before, 1)])
        if isinstance(parts[0], dict):
            return dict(chain.from_iterable(map(dict.items, parts)))
        return type(parts[0])(chain.from_iterable(parts))


def _slices(value: Any) -> Iterator[tuple[int, Any]]:
    """Each with what must be added to its indexes. The last takes the rest, so that none is too short."""
    items = iter(value.items() if isinstance(value, dict) else value)
    for start in range(0, len(value) - _SLICE + 1, _SLICE):
        part = islice(items, _SLICE if start + 2 * _SLICE <= len(value) else None)
        yield (0, dict(part)) if isinstance(value, dict) else (start, list(part))


def _placed(details: Iterable[Detail], start: int) -> Iterator[Detail]:
    for kind, location, text in details:
        if location:
            first = location[0] + start if isinstance(location[0], int) else location[0]
            yield kind, (first, *location[1:]), text
