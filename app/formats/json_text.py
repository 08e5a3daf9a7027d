"""JSON text as plain data, refusing whatever two parsers could read differently."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import orjson

from app.domain.errors import MAX_FAULTS, Fault, InputError, pointer
from app.formats.imported import ReadLimits
from app.formats.text import decode_as, unicode_encoding

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_DEPTH_STEP = np.zeros(256, dtype=np.int8)
_DEPTH_STEP[list(b"[{")], _DEPTH_STEP[list(b"]}")] = 1, -1
_TOKEN = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)(\s*+:)?|[\[\]{},]', re.DOTALL)
_NOT_FINITE = re.compile(r"[-+]?(nan|inf)", re.IGNORECASE)
# orjson writes nothing deeper.
_DEEPEST = 250


def load_json(
    data: bytes,
    limits: ReadLimits = ReadLimits(),  # noqa: B008
    loads: Callable[[bytes], Any] = orjson.loads,
) -> Any:
    """Decode UTF-8, UTF-16 or UTF-32 JSON. NaN, deep nesting and repeated keys raise `InputError`."""
    if encoding := unicode_encoding(data):
        data = decode_as(data, encoding).encode()
    deepest = min(limits.nesting_depth, _DEEPEST)
    if _depth(data) > deepest:
        line = _line_past_depth(data, deepest)
        raise InputError(Fault(f"the JSON is nested deeper than the limit of {deepest} levels", line=line))
    try:
        value = loads(data)
    except orjson.JSONDecodeError as error:
        if "memory" in error.msg:  # orjson has no other way of saying so.
            raise MemoryError from None
        raise InputError(_syntax_fault(data, error)) from None
    # A repeated key loses its colon when the value is written again; only then is the slow search needed.
    colons = data.count(b":") + (data.count(b"\\u003") if b"\\" in data else 0)
    written = orjson.dumps(value, default=lambda _packed_series: None)
    if written.count(b":") != colons and (faults := _repeated_keys(data)):
        raise InputError(*faults)
    return value


def _depth(data: bytes) -> int:
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    # Two quotes side by side change nothing about which brackets stand inside a string.
    marks = np.frombuffer(data.translate(None, _NOT_STRUCTURE).replace(b'""', b""), dtype=np.uint8)
    in_string = np.logical_xor.accumulate(marks == ord('"'))
    return int(_DEPTH_STEP[marks[~in_string]].cumsum(dtype=np.int32).max(initial=0))


def _line_past_depth(data: bytes, deepest: int) -> int | None:
    depth = 0
    for token in _TOKEN.finditer(data):
        depth += (token[0] in (b"[", b"{")) - (token[0] in (b"]", b"}"))
        if depth > deepest:
            return data.count(b"\n", 0, token.start()) + 1
    return None


def _syntax_fault(data: bytes, error: orjson.JSONDecodeError) -> Fault:
    text = decode_as(data, "utf-8")
    if not text.strip():
        return Fault("the document is empty, where JSON was expected", line=1)
    problem = error.msg
    if _NOT_FINITE.match(text, error.pos) or _NOT_FINITE.match(text, max(error.pos - 1, 0)):
        problem = "NaN and Infinity are not JSON numbers; leave the field out instead"
    return Fault(f"not valid JSON at line {error.lineno}, column {error.colno}: {problem}", line=error.lineno)


def _repeated_keys(data: bytes) -> list[Fault]:
    """Walk a document that is known to be well formed."""
    faults: list[Fault] = []
    path: list[str | int] = []
    keys: list[set[str]] = []
    line, counted = 1, 0
    for token in _TOKEN.finditer(data):
        if token[2]:
            path[-1] = key = orjson.loads(token[1])
            if key in keys[-1]:
                line, counted = line + data.count(b"\n", counted, token.start()), token.start()
                faults.append(Fault(f"the key '{key}' stands twice in one object", pointer(*path), line))
                if len(faults) > MAX_FAULTS:
                    break
            keys[-1].add(key)
        elif token[0] in (b"[", b"{"):
            path.append(0)
            keys.append(set())
        elif token[0] in (b"]", b"}"):
            path.pop()
            keys.pop()
        elif token[0] == b"," and isinstance(path[-1], int):
            path[-1] += 1
    return faults
