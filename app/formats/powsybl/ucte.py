"""Prepares a UCTE-DEF file, naming by line the faults that pypowsybl would hide or not explain."""

import re
from collections.abc import Iterator

from app.domain.errors import Fault, refuse
from app.formats.planning import NOT_MODELLED, fault_at
from app.formats.powsybl.source import Source

_NODE_BLOCK = re.compile(r"^##N\s*+^##Z", re.MULTILINE)
_ELEMENTS = {"##L": "line", "##T": "transformer", "##R": "regulation"}
_DROPPED_BLOCKS = {"##TT": "special transformer data (##TT)", "##E": "exchange schedules (##E)"}
_NODE_CODE, _SECOND_NODE_CODE, _ORDER_CODE = slice(0, 8), slice(9, 17), slice(18, 19)


def is_ucte(text: str) -> bool:
    return text.lstrip().startswith("##C") or ("##N" in text and _NODE_BLOCK.search(text) is not None)


def ucte_source(text: str) -> Source:
    lines = text.removesuffix("\x1a").split("\n")
    refuse(_faults(lines))
    kept = [line for line in lines if line.strip()]
    if not kept[0].startswith("##C"):
        kept.insert(0, "##C 2007.05.01")
    source = Source("ucte", {"case.uct": "\n".join([*kept, ""]).encode()}, text=text)
    filled = {block for block, _, _ in _records(lines)}
    source.draft.remark(NOT_MODELLED, (name for block, name in _DROPPED_BLOCKS.items() if block in filled))
    return source


def _records(lines: list[str]) -> Iterator[tuple[str, int, str]]:
    block = ""
    for number, line in enumerate(lines, 1):
        if line.startswith("##"):
            block = "##TT" if line.startswith("##TT") else line[:3]
        elif line.strip():
            yield block, number, line.ljust(_ORDER_CODE.stop)


def _faults(lines: list[str]) -> Iterator[Fault]:
    seen: dict[tuple[str, ...], int] = {}
    for block, number, line in _records(lines):
        key: tuple[str, ...]
        if block in ("##N", "##Z"):
            key = ("node", line[_NODE_CODE])
        elif block in _ELEMENTS:
            key = (_ELEMENTS[block], line[_NODE_CODE], line[_SECOND_NODE_CODE], line[_ORDER_CODE])
            for node in key[1:3]:
                if ("node", node) not in seen:
                    yield fault_at(number, f"this {key[0]} is at node '{node.strip()}', which does not exist")
            if block == "##R" and ("transformer", *key[1:]) not in seen:
                yield fault_at(number, "this regulation belongs to no transformer")
        else:
            continue
        if "\t" in line.rstrip():
            yield fault_at(number, "a tab stands in this record, whose fields have fixed columns")
        if seen.setdefault(key, number) != number:
            yield fault_at(number, f"this {key[0]} repeats that of line {seen[key]}")
