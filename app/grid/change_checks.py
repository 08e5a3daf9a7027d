"""Whether the rest of a dispatch fits the outages in it."""

from collections.abc import Iterator

import numpy as np

from app.domain.dispatch import Dispatch
from app.domain.errors import Fault, Notice, listing, pointer
from app.domain.fields import series_values
from app.grid.schedule import Schedule
from app.grid.schedule_checks import TransactionBalance

_SWITCHED_BY = {
    "p_mw": "generator_in_service",
    "flow_mw": "branch_in_service",
    "loss_mw": "branch_in_service",
}


def _given_while_out(dispatch: Dispatch) -> Iterator[tuple[str, str, int, float]]:
    """The field, the element, the first such period and its MW. One number for all periods gives way to an outage."""
    for field, switch_field in _SWITCHED_BY.items():
        for name, switch in getattr(dispatch, switch_field).items():
            if not isinstance(series := getattr(dispatch, field).get(name, 0.0), float | int):
                mw = series_values(series, dispatch.periods)
                if len(clashes := np.flatnonzero((mw != 0) & (series_values(switch, dispatch.periods) == 0))):
                    yield field, name, int(clashes[0]), float(mw[clashes[0]])


def outage_faults(schedule: Schedule) -> Iterator[Fault]:
    dispatch = schedule.dispatch
    for field, name, period, mw in _given_while_out(dispatch) if dispatch.mode == "metered" else ():
        problem = (
            f"{field} of '{name}' is metered at {mw:.6g} MW in period {period}, when it is out of service"
        )
        yield Fault(problem, pointer("dispatch", field, name), cure="Correct the reading or the outage")
    if not (dispatch.branch_in_service and schedule.transactions):
        return
    splits = [(grid, periods) for grid, periods in schedule.changes.topologies() if grid.island.any()]
    for transaction in schedule.transactions if splits else ():
        balance = TransactionBalance(schedule.grid, dispatch.periods, transaction)
        if problem := next((found for split in splits for found in balance.problems(*split)), ""):
            cure = "Set its MW to 0 in the periods in which an outage cuts it off"
            yield Fault(problem, schedule.transaction_pointer(transaction), cure=cure)


def change_warnings(schedule: Schedule) -> Iterator[Notice]:
    if clashes := list(_given_while_out(schedule.dispatch)):
        field, name, period, mw = clashes[0]
        yield Notice(
            "given_while_out",
            f"{listing([clash[1] for clash in clashes])} have MW in periods in which they are out of service, and "
            f"0 was taken there; the first is {field} of '{name}', {mw:.6g} MW in period {period}",
        )
    grid = schedule.grid
    if schedule.dispatch.mode != "metered" and (
        resistive := [
            link.id for link in (grid.branches[n] for n in grid.hvdc) if link.r_pu and link.loss_share is None
        ]
    ):
        message = f"HVDC branch(es) {listing(resistive)} have an r_pu, which is not read"
        yield Notice(
            "hvdc_resistance_not_read", f"{message}; give their losses as loss_share and fixed_loss_mw"
        )
