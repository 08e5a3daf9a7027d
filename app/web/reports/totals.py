"""The totals that a run has kept, if it is one that keeps any."""

from typing import Protocol, runtime_checkable

from app.studies.runner import FinishedRun
from app.totals.kept import KeptTotals


@runtime_checkable
class _Keeping(Protocol):
    def kept_totals(self, participant: int | None = None) -> KeptTotals | None: ...


def kept_totals(run: FinishedRun, participant: int | None = None) -> KeptTotals | None:
    """They have the usage of that participant, if of any."""
    return run.kept_totals(participant) if isinstance(run, _Keeping) else None
