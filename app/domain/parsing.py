"""Turns raw data into a model, or into faults that each name their element."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from pydantic import BaseModel, ValidationError

from app.domain.errors import MAX_FAULTS, Fault, InputError, first_faults, pointer, shortened
from app.domain.fields import MAX_ID_LENGTH
from app.domain.slices import details_of, one_tally, validation_error

Location: TypeAlias = tuple[str | int, ...]
Finding: TypeAlias = tuple[Location, str]
ModelT = TypeVar("ModelT", bound=BaseModel)

ELEMENT_KINDS = {
    "areas": "area",
    "buses": "bus",
    "branches": "branch",
    "generators": "generator",
    "loads": "load",
    "interfaces": "interface",
    "transactions": "transaction",
}
_PLAIN_WORDS = {
    "extra_forbidden": "unknown field",
    "missing": "is required",
    # Patterns serve only to keep these out.
    "string_pattern_mismatch": "it holds a control character that it may not, such as a tab or a line break",
}


def parse(model: type[ModelT], raw: Any) -> ModelT:
    """Validate decoded JSON, raising `InputError` with the faults found."""
    try:
        with one_tally():
            return model.model_validate(raw)
    except ValidationError as error:
        errors = [{"type": kind, "loc": place, "msg": text} for kind, place, text in details_of(error)]
        raise InputError(*faults_of(errors, raw)) from None


def faults_of(errors: Sequence[Mapping[str, Any]], raw: Any) -> list[Fault]:
    """Pydantic's errors as faults, with the element's id looked up in the raw data."""
    parents = {tuple(error["loc"][:depth]) for error in errors for depth in range(len(error["loc"]))}
    # A list whose every row is faulty is reported as too short as well, which only confuses.
    return first_faults(
        _fault(e, raw) for e in errors if e["type"] != "too_short" or tuple(e["loc"]) not in parents
    )


def _fault(error: Mapping[str, Any], raw: Any) -> Fault:
    location = error["loc"]
    path: list[str | int] = []
    element, inside, node = "", 0, raw
    for depth, step in enumerate(location):
        if isinstance(node, Mapping) and step in node:
            node = node[step]
        elif isinstance(node, list | tuple) and isinstance(step, int) and step < len(node):
            node = node[step]
            if path and (kind := ELEMENT_KINDS.get(str(path[-1]))):
                name = shortened(raw_id(raw_rows([node])[0].get("id")) or "", MAX_ID_LENGTH)
                element, inside = (f"{kind} '{name}'" if name else f"{kind} number {step + 1}"), len(path) + 1
        elif depth < len(location) - 1 or step == "[key]" or error["type"] == "value_error":
            continue  # The tag of a union, which is no part of the document.
        path.append(step)
    field = ".".join(shortened(str(step), MAX_ID_LENGTH) for step in path[inside:])
    problem = _PLAIN_WORDS.get(error["type"], error["msg"].removeprefix("Value error, "))
    return Fault(": ".join(filter(None, [element, field, problem])), pointer(*path))


def validate_with(handler: Callable[[Any], ModelT], raw: Any, findings: Iterable[Finding]) -> ModelT:
    """Run a model's own validation, and report `findings` together with whatever it finds."""
    found = [("reference", location, message) for location, message in islice(findings, MAX_FAULTS + 1)]
    if not found:
        return handler(raw)
    try:
        handler(raw)
    except ValidationError as error:
        found = details_of(error) + found
    raise validation_error(found)


def raw_rows(rows: Any) -> list[Mapping[str, Any]]:
    """The fields of each row of a list that is not validated yet."""
    if not isinstance(rows, list | tuple):
        return []
    return [row if isinstance(row, dict) else vars(row) if isinstance(row, BaseModel) else {} for row in rows]


def raw_id(value: Any) -> str | None:
    if isinstance(value, str):
        return value.strip()
    return str(value) if type(value) is int else None
