"""The lists of outages among a file's sheets."""

from collections.abc import Iterator, Sequence

from app.formats.tabular.cells.text import key
from app.formats.tabular.outages.columns import OutageColumns, is_outage_list, outage_columns
from app.formats.tabular.outages.elements import RowElements
from app.formats.tabular.outages.status import called_off_rows
from app.formats.tabular.outages.times import OutageTimes
from app.formats.tabular.series.column_roles import COLUMNS_CURE, Wanted
from app.formats.tabular.series.headings import QUANTITY_HEADINGS, TIME_HEADINGS
from app.formats.tabular.series.row_times import Clock
from app.formats.tabular.sheet import HEADER, Sheet
from app.formats.tabular.sources.blocks import blocks
from app.formats.tabular.table_options import IGNORE
from app.series.outage_lists import OutageList
from app.series.outages import Outage, outage_listing


def read_outage_sheets(
    sheets: Sequence[Sheet], wanted: Wanted, clock: Clock, *, asked: bool = False
) -> tuple[OutageList | None, list[Sheet]]:
    """The outages, if any sheet lists them, and the other sheets. If `asked`, a sheet need not show it."""
    guide, others, rows, is_listed = wanted.guide, [], list[tuple[Outage, bool]](), False
    for sheet in sheets:
        columns = outage_columns(sheet, guide.targets(sheet))
        could_be = len(sheets) == 1 or (columns.has_times and sheet.role not in QUANTITY_HEADINGS)
        if not (is_outage_list(columns, wanted) or (asked and could_be)):
            others.append(sheet)
            continue
        is_listed = True
        for block in blocks(sheet.without_units(TIME_HEADINGS), TIME_HEADINGS, least_known=2):
            chosen = outage_columns(guide.chosen_rows(block), guide.targets(block))
            chosen.skipped.update(guide.targets(block, "only_rows"))
            rows += _read_sheet(chosen, wanted, clock)
    if not is_listed:
        return None, others
    sheets[0].reading.refuse()
    held, cancelled = (
        tuple(dict.fromkeys(o for o, is_off in rows if is_off == off)) for off in (False, True)
    )
    if cancelled:
        message = f"{len(cancelled):,} row(s) have the status of an outage that does not take place"
        sheets[0].reading.warn("outages_cancelled", f"{message}, and add none: {outage_listing(cancelled)}.")
    return OutageList(held, cancelled), others


def _read_sheet(columns: OutageColumns, wanted: Wanted, clock: Clock) -> Iterator[tuple[Outage, bool]]:
    """Each outage, and whether it was called off."""
    sheet, roles = columns.sheet, columns.roles
    _check_header(columns, wanted)
    elements = RowElements(columns, wanted)
    for role, column in roles.items():
        sheet.note(column, role)
    ignoring = wanted.guide.options.other_columns == IGNORE
    empty = (
        column for column in columns.unknown if key(sheet.header[column]) and sheet.is_blank_column(column)
    )
    sheet.account_for(
        [*roles.values(), *elements.key_columns],
        ("element", "kind", "from", "until", "status"),
        f"An outage takes the whole element out. {COLUMNS_CURE}",
        {*columns.skipped, *columns.keys, *(columns.unknown if ignoring else empty)},
    )
    if not len(sheet):
        return
    times, called_off = OutageTimes(columns, clock), called_off_rows(sheet, roles.get("status"))
    for row, (element, (start, end)) in enumerate(zip(elements.found(), times.spans(), strict=True)):
        if end is not None and end < start:
            sheet.fault("this outage ends before it starts", row, times.end_column)
        elif end == start:
            sheet.reading.warn(
                "row_ignored", f"Left out the outages of {sheet.label} that end as they start."
            )
        elif element and (is_off := called_off[row]) is not None:
            yield Outage(kind=element[0], id=element[1], start=start, end=end), is_off


def _check_header(columns: OutageColumns, wanted: Wanted) -> None:
    sheet = columns.sheet
    if not columns.has_times:
        cure = "If they are there under other headings, give them the roles start and end in columns"
        sheet.fault("a list of outages needs the columns from and until", cure=cure)
    if not (columns.keys or wanted.element or {"from_bus", "to_bus"} <= columns.roles.keys()):
        cure = "If it is there under another heading, give it the role id in columns"
        sheet.fault("a list of outages needs a column element, or the option element", cure=cure)
    for column in columns.doubled:
        cure = "Give the two that count the roles start and end in columns"
        sheet.fault("another column gives the outages' starts or ends too", HEADER, column, cure=cure)
    sheet.reading.refuse()
