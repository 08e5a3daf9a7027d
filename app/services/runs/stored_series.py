"""A run does not copy its network's stored series. It names them, and its workers read only their own chunks."""

from collections.abc import Sequence

from sqlalchemy.orm import Session

from app.case import Case
from app.db.models import NetworkRow
from app.series.history import Frame, SeriesView
from app.series.layer import Key, series_in, with_only
from app.series.periods import Periods
from app.services.errors import ConflictError
from app.services.networks.storing import load_history
from app.services.store import Store, found


def apart_from_stored_series(case: Case) -> tuple[Case, list[Key]]:
    """The case without the series that the store has as they are, and which those are."""
    series = dict(series_in(case.dispatch))
    stored = [key for key, view in series.items() if isinstance(view, SeriesView) and view.is_stored]
    views = (view for view in series.values() if isinstance(view, SeriesView))
    # The request may have moved them to other times, and they are then its own.
    if not stored or _periods(case).runs() != next(views).frame.periods.runs():
        return case, []
    for key in stored:
        del series[key]
    dispatch = with_only(case.dispatch, series).model_copy(update={"estimates": case.dispatch.estimates})
    return case.model_copy(update={"dispatch": dispatch}), stored


def with_stored_series(
    store: Store, session: Session, network_id: str, case: Case, stored: Sequence[Sequence[str]]
) -> Case:
    if (history := load_history(store, session, found(session, NetworkRow, network_id, "network"))) is None:
        raise ConflictError(f"the stored series of network '{network_id}' are missing")
    frame = Frame(history, _periods(case))
    views = {(key := Key(*named)): SeriesView(frame, key) for named in stored}
    return case.model_copy(
        update={"dispatch": with_only(case.dispatch, dict(series_in(case.dispatch)) | views)}
    )


def _periods(case: Case) -> Periods:
    start, hours = case.dispatch.start, case.dispatch.hours
    return (start and Periods.following(start, hours)) or Periods.from_runs([(0, 0, 1)])
