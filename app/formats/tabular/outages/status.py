"""Whether the status of a row says that its outage takes place."""

import re

import numpy as np

from app.formats.tabular.cells.text import Raw, is_blank, key, plain_text, shown
from app.formats.tabular.sheet import Sheet

_AGREED = "approved|accepted|confirmed|granted|authori[sz]ed|agreed|genehmigt|bestätigt"
# "Inactive" is in neither: some lists mean withdrawn by it, and others over.
_TAKES_PLACE = re.compile(
    f"{_AGREED}|planned|scheduled|unplanned|unscheduled|forced|active|started|inprogress|ongoing|implemented"
    "|completed?|finished|ended|done|out|off|outage|outofservice|offline|unavailable"
    "|geplant|ungeplant|aktiv|abgeschlossen|beendet"
)
_CALLED_OFF = re.compile(
    f"(not|un|nicht)({_AGREED})|cancel(l?ed)?|calledoff|withdrawn|rejected|refused|denied|declined|deleted"
    "|dismissed|disapproved|postponed|deferred|draft|storniert|storno|abgesagt|abgelehnt"
)
_BY_WHOM = re.compile(r"\s+by\s+(the\s+)?\w+\s*$", re.IGNORECASE)
_CURE = (
    "Write approved or cancelled in its place. "
    "If every row takes place, give the column the role ignore in columns"
)


def _is_called_off(cell: Raw) -> bool | None:
    """None if in doubt. The whole cell counts, since one more word can turn its meaning round."""
    status = key(_BY_WHOM.sub("", plain_text(cell)))
    if is_blank(cell) or _TAKES_PLACE.fullmatch(status):
        return False
    return True if _CALLED_OFF.fullmatch(status) else None


def called_off_rows(sheet: Sheet, column: int | None) -> list[bool | None]:
    """For each row, whether its outage does not take place. None for a row that is at fault."""
    if column is None:
        return [False] * len(sheet)
    cells = [sheet.columns[column].cell(row) for row in range(len(sheet))]
    verdicts = list(map(_is_called_off, cells))
    sheet.fault_rows(
        np.flatnonzero([verdict is None for verdict in verdicts]),
        column,
        lambda row: f"the status {shown(cells[row])} does not say whether the outage takes place",
        _CURE,
    )
    return verdicts
