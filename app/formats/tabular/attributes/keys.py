"""The element that each row of an attribute table is about."""

from collections import Counter

from app.domain.errors import listing
from app.formats.tabular.cells.text import Raw, is_blank, plain_text, to_id
from app.formats.tabular.matching import UNKNOWN_KEY_CURE, Elements, chosen_matches, warn_left_out
from app.formats.tabular.sheet import Sheet
from app.formats.tabular.table_options import IGNORE, TableOptions


def ids_by_key(
    sheet: Sheet, column: int, elements: Elements, options: TableOptions, by_name: bool
) -> list[str | None]:
    """None for a row that is at fault or left out."""
    by = options.match_by or ("name" if by_name else None)
    cells = [cell for cell in sheet.columns[column].distinct()[0] if not is_blank(cell)]
    matches = dict(zip(cells, chosen_matches(sheet, cells, list(map(elements.ways, cells)), by), strict=True))
    left_out = []

    def element_id(cell: Raw) -> str | None:
        if match := matches[cell]:
            if match.problem:
                raise ValueError(match.problem)
            return match.shares[0][0]
        if elements.kind == "area" and options.other_ids != IGNORE:
            # It may be new: another sheet can move buses into it.
            return to_id(cell)
        if options.other_ids != IGNORE:
            raise ValueError(elements.unknown(cell, by))
        left_out.append(plain_text(cell))
        return None

    ids = sheet.values(column, element_id, required=True)
    warn_left_out(sheet, left_out)
    sheet.note(column, "id", matched_by=", ".join(dict.fromkeys(m.by for m in matches.values() if m)) or None)
    return ids


def ids_by_buses(
    sheet: Sheet, columns: tuple[int, int], elements: Elements, options: TableOptions
) -> list[str | None]:
    """Parallel branches are taken in the network's order, if the table has a row for each of them."""

    def bus(cell: Raw) -> str | None:
        if (found := elements.buses.only(cell)) is None and options.other_ids != IGNORE:
            raise ValueError(elements.buses.unknown(cell))
        return found

    ends = list(zip(*(sheet.values(column, bus, required=True) for column in columns), strict=True))
    rows_of, seen = Counter(map(frozenset, ends)), Counter[frozenset[str | None]]()
    ids: list[str | None] = [None] * len(ends)
    in_order, left_out = [], []
    for row, (tail, head) in enumerate(ends):
        branches, pair = elements.between(tail, head) if tail and head else [], frozenset((tail, head))
        if len(branches) > 1 and len(branches) == rows_of[pair]:
            in_order.append(branches[seen[pair]].id)
            ids[row] = in_order[-1]
            seen[pair] += 1
        elif len(branches) == 1:
            ids[row] = branches[0].id
        elif not branches and options.other_ids == IGNORE:
            left_out.append("-".join(plain_text(sheet.columns[column].cell(row)) for column in columns))
        elif tail and head:
            sheet.fault(
                elements.one_between(tail, head).problem or "",
                row,
                columns[0],
                cure=None if branches else UNKNOWN_KEY_CURE,
            )
    if in_order:
        message = f"The rows of parallel branches in {sheet.label} were taken in the network's order"
        sheet.reading.warn("parallel_branches_in_order", f"{message}: {listing(in_order)}.")
    warn_left_out(sheet, left_out)
    for column, role in zip(columns, ("from_bus", "to_bus"), strict=True):
        sheet.note(column, role, matched_by="buses")
    return ids
