"""JSON with a dispatch in it, read one series at a time.

Parsed in one piece, a year of every load takes eight times the memory of its packed numbers.
"""

from array import array
from collections.abc import Callable
from typing import Any, TypeAlias, get_origin

import msgspec
import orjson

from app.domain.dispatch import Dispatch

_Text: TypeAlias = bytes | memoryview
_Reader: TypeAlias = Callable[[_Text], Any]

_UNPARSED_MEMBERS = msgspec.json.Decoder(dict[str, msgspec.Raw])
_BY_ELEMENT = {name for name, field in Dispatch.model_fields.items() if get_origin(field.annotation) is dict}


def loads_dispatch(text: _Text) -> Any:
    """As `orjson.loads`, but each element's series is an `array`, which `Dispatch` takes as it is."""
    return _object(text, lambda name: _by_element if name in _BY_ELEMENT else orjson.loads)


def loads_request(text: _Text) -> Any:
    """The same for a document with a `dispatch`, or a case file that holds one."""
    return _object(text, lambda name: _request if name == "request" else _part_reader(name))


def _request(text: _Text) -> Any:
    return _object(text, _part_reader)


def _part_reader(name: str) -> _Reader:
    return loads_dispatch if name == "dispatch" else orjson.loads


def _by_element(text: _Text) -> Any:
    return _object(text, lambda _: _series)


def _series(text: _Text) -> Any:
    value = orjson.loads(text)
    # Anything else stays as it is, to be refused by name: an array would read `true` as 1.
    is_numbers = isinstance(value, list) and {int, float}.issuperset(map(type, value))
    return array("d", value) if is_numbers else value


def _object(text: _Text, reader_of: Callable[[str], _Reader]) -> Any:
    try:
        members = _UNPARSED_MEMBERS.decode(text)
        return {name: reader_of(name)(memoryview(member)) for name, member in members.items()}
    except (msgspec.DecodeError, ValueError):
        # Not an object, or not JSON. An error then gives its place in the whole text.
        return orjson.loads(text)
