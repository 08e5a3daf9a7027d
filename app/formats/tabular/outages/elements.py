"""Which branch or generator each row of a list of outages names."""

from functools import partial
from typing import get_args

from app.domain.errors import listing
from app.formats.tabular.cells.text import Raw, is_blank, key, plain_text, shown
from app.formats.tabular.matching import UNKNOWN_KEY_CURE, Match, chosen_matches, warn_left_out
from app.formats.tabular.outages.columns import KIND_WORDS, OutageColumns
from app.formats.tabular.series.column_roles import Wanted
from app.formats.tabular.series.headings import QUANTITY_HEADINGS
from app.formats.tabular.sheet import HEADER
from app.formats.tabular.table_options import IGNORE
from app.series.outages import OutageKind

_KINDS: tuple[OutageKind, ...] = get_args(OutageKind)
_KIND_CURE = "Add a column kind that says which, or set quantity to branch_in_service or generator_in_service"
_Named = tuple[Raw, OutageKind | None]


class RowElements:
    def __init__(self, columns: OutageColumns, wanted: Wanted) -> None:
        self._columns, self._sheet, self._wanted = columns, columns.sheet, wanted
        self._known = {kind: wanted.elements(f"{kind}_in_service") for kind in _KINDS}
        self.key_columns = self._key_columns()

    def _key_columns(self) -> list[int]:
        """Those that name elements. Several may take turns, as `branch` and `generator` do."""
        sheet, keys = self._sheet, self._columns.keys
        named = {column: sheet.values(column, partial(self._any, kind=kind)) for column, kind in keys.items()}
        chosen: list[int] = []
        for column in sorted(keys, key=lambda c: (-sum(map(bool, named[c])), keys[c] is None)):
            if any(
                a and b and a.isdisjoint(b)
                for c in chosen
                for a, b in zip(named[c], named[column], strict=True)
            ):
                titles = listing([plain_text(sheet.header[c]) for c in (*chosen, column)])
                cure = "Give one of them the role id in columns"
                sheet.fault(f"the columns {titles} name different elements", HEADER, column, cure=cure)
                sheet.reading.refuse()
            filled = (row for row, found in enumerate(named[column]) if found is not None)
            if not chosen or any(all(named[c][row] is None for c in chosen) for row in filled):
                chosen.append(column)
        has_others = self._wanted.element or {"from_bus", "to_bus"} <= self._columns.roles.keys()
        return [] if has_others and not any(any(found) for found in named.values()) else chosen

    def _any(self, cell: Raw, kind: OutageKind | None) -> frozenset[tuple[OutageKind, str]]:
        kinds = [kind] if kind else _KINDS
        return frozenset((each, name) for each in kinds if (name := self._known[each].only(cell)))

    def _rows(self) -> list[tuple[_Named, int | None]]:
        """Each row's key, the kind that it is said to be of, and its column."""
        sheet, roles = self._sheet, self._columns.roles
        quantity = QUANTITY_HEADINGS.get(sheet.role) or self._wanted.quantity or ""
        of_all = KIND_WORDS.get(quantity.removesuffix("_in_service"))
        stated = sheet.values(roles["kind"], _to_kind) if "kind" in roles else [None] * len(sheet)
        rows: list[tuple[_Named, int | None]] = []
        for row, kind in enumerate(stated):
            cells = {column: sheet.columns[column].cell(row) for column in self.key_columns}
            if cells:
                column = next((c for c, cell in cells.items() if not is_blank(cell)), self.key_columns[0])
                rows.append(((cells[column], kind or self._columns.keys[column] or of_all), column))
            elif self._wanted.element:
                rows.append(((self._wanted.element, kind or of_all), None))
            else:
                ends = (plain_text(sheet.columns[roles[end]].cell(row)) for end in ("from_bus", "to_bus"))
                rows.append(((" → ".join(ends), "branch"), roles["from_bus"]))
        return rows

    def found(self) -> list[tuple[OutageKind, str] | None]:
        """None for a row that is at fault, or left out."""
        sheet, options, rows = self._sheet, self._wanted.guide.options, self._rows()
        matches: dict[_Named, dict[OutageKind, Match]] = {named: {} for named, _ in rows}
        for kind, elements in self._known.items():
            own = [named for named in matches if named[1] in (None, kind) and not is_blank(named[0])]
            cells = [cell for cell, _ in own]
            chosen = chosen_matches(sheet, cells, list(map(elements.ways, cells)), options.match_by)
            for named, match in zip(own, chosen, strict=True):
                matches[named] |= {kind: match} if match else {}
        found: list[tuple[OutageKind, str] | None] = [None] * len(rows)
        left_out = []
        for row, ((cell, said), column) in enumerate(rows):
            fitting = matches[cell, said]
            if is_blank(cell):
                sheet.fault("the cell is blank", row, column)
            elif len(fitting) > 1:
                sheet.fault(f"{shown(cell)} is both a branch and a generator", row, column, cure=_KIND_CURE)
            elif not fitting and options.other_ids == IGNORE:
                left_out.append(plain_text(cell))
            elif not fitting:
                sheet.fault(self._unknown(cell, said), row, column, cure=UNKNOWN_KEY_CURE)
            for kind, match in fitting.items() if len(fitting) == 1 else ():
                if match.problem:
                    sheet.fault(match.problem, row, column)
                else:
                    found[row] = kind, match.shares[0][0]
        warn_left_out(sheet, list(dict.fromkeys(left_out)))
        ways = dict.fromkeys(match.by for fitting in matches.values() for match in fitting.values())
        for column in self.key_columns:
            sheet.note(column, "id", matched_by=", ".join(ways) or None)
        return found

    def _unknown(self, cell: Raw, kind: OutageKind | None) -> str:
        by = self._wanted.guide.options.match_by
        if kind:
            return self._known[kind].unknown(cell, by)
        problems = [self._known[each].unknown(cell, by) for each in _KINDS]
        # The longer one has a hint, if either does.
        problem = max(problems, key=lambda text: "meant?" in text)
        return problem.replace("no branch", "no generator", 1).replace(
            "no generator", "no branch or generator", 1
        )


def _to_kind(cell: Raw) -> OutageKind:
    if (kind := KIND_WORDS.get(key(cell))) is None:
        raise ValueError(f"{shown(cell)} is neither branch nor generator")
    return kind
