"""MATLAB text cut into statements, without comments and with its strings set aside."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from app.domain.errors import InputError
from app.formats.planning import fault_at

# Stands for a line break after `...`: white space that still counts as a line.
CONTINUATION = "\r"
STRING_REFERENCE = re.compile(r'"(\d+)"')
# A quote straight after a value is the transpose operator, and opens no string.
_STRING_OR_COMMENT = re.compile(
    r"""(?<![\w\])}.'])'(?P<single>(?:[^']|'')*+)'|"(?P<double>(?:[^"]|"")*+)"|(?P<rest>[%#"]|\.\.\.)"""
)
_BRACKET = re.compile(r"[\[\](){}]")
_BRACKET_OR_END = re.compile(r"[\[\](){}]|[;,\n]\s*+")
_CLOSING = {"[": "]", "(": ")", "{": "}"}


@dataclass(frozen=True, slots=True)
class Statement:
    line: int
    code: str
    """Each string in it is a number in double quotes: its place in the list of strings."""


def split_statements(text: str) -> tuple[list[Statement], list[str]]:
    strings: list[str] = []
    code = "".join(_code_lines(text, strings))
    return list(_statements(code)), strings


def count_lines(code: str) -> int:
    return code.count("\n") + code.count(CONTINUATION)


def _code_lines(text: str, strings: list[str]) -> Iterator[str]:
    block_depth, continued = 0, False
    lines = text.removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    for number, line in enumerate(lines, 1):
        if not (block_depth or "%" in line or "'" in line or "..." in line or '"' in line or "#" in line):
            continued = False
            yield line + "\n"
            continue
        bare = line.strip()
        block_depth += bare in ("%{", "#{")
        if block_depth or bare.startswith(("%", "#")):
            block_depth -= block_depth > 0 and bare in ("%}", "#}")
        else:
            code, continued = _without_strings(line, number, strings)
            yield code
        yield CONTINUATION if continued else "\n"
    if block_depth:
        raise InputError(fault_at(len(lines), "the file ends inside a block comment that `%{` opened"))
    yield "\n"


def _without_strings(line: str, number: int, strings: list[str]) -> tuple[str, bool]:
    """The line's code, and whether it goes on in the next."""
    code = line.partition("%")[0]
    if not ("'" in code or '"' in code or "#" in code or "..." in code):
        return code, False
    pieces, start = [], 0
    for found in _STRING_OR_COMMENT.finditer(line):
        pieces.append(line[start : found.start()])
        if found["rest"] == '"':
            raise InputError(fault_at(number, "a string is not closed"))
        if found["rest"]:
            return "".join(pieces), found["rest"] == "..."
        quote = found[0][0]
        pieces.append(f'"{len(strings)}" ')
        strings.append(found[0][1:-1].replace(quote * 2, quote))
        start = found.end()
    return "".join(pieces) + line[start:], False


def _statements(code: str) -> Iterator[Statement]:
    open_brackets: list[int] = []
    line, start, position = 1, 0, 0
    while found := (_BRACKET if open_brackets else _BRACKET_OR_END).search(code, position):
        mark, position = found[0][0], found.end()
        if mark in _CLOSING:
            open_brackets.append(found.start())
        elif mark in _CLOSING.values():
            if not open_brackets or _CLOSING[code[open_brackets.pop()]] != mark:
                raise InputError(fault_at(count_lines(code[:position]) + 1, f"`{mark}` closes nothing"))
        else:
            piece = code[start:position]
            if body := code[start : found.start()].strip():
                yield Statement(line + count_lines(piece[: piece.index(body[0])]), body)
            line, start = line + count_lines(piece), position
    if open_brackets:
        opened = open_brackets[0]
        message = f"`{code[opened]}` is never closed; the file may be cut short"
        raise InputError(fault_at(count_lines(code[:opened]) + 1, message))
