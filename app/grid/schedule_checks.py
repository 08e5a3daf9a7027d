"""Whether a dispatch and its transactions fit a grid, and give the mode what it needs."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import timedelta

import numpy as np

from app.domain.dispatch import OPTION_MODES, READ_IN_MODES, SWITCH_FIELDS, Dispatch, Transaction
from app.domain.errors import Fault, first_faults, listing, pointer
from app.domain.fields import BoolArray, FloatArray, IntArray, LazySeries, Series, series_values
from app.grid.model import Grid, floats
from app.grid.topology import components
from app.series.layer import Key, series_in

TRANSACTION_TOLERANCE_MW = 1e-6

# The tables whose ids key each field.
_KEYED_BY = {
    "p_mw": ("generators", "loads"),
    "p_max_mw": ("generators",),
    "q_mvar": ("loads",),
    "flow_mw": ("branches",),
    "loss_mw": ("branches",),
    "price": ("buses",),
    "area_exports_mw": ("areas",),
    **dict.fromkeys(("p_min_mw", "cost_per_mwh", "generator_in_service"), ("generators",)),
    **dict.fromkeys(("branch_in_service", "rating_mw", "shift_deg"), ("branches",)),
}
_SWITCH_ON = "Set its in_service, or upload its series with put_in_service"


def reference_faults(
    grid: Grid, dispatch: Dispatch, transactions: Sequence[Transaction], areas: Collection[str] = ()
) -> Iterator[Fault]:
    """Unknown ids, series of the wrong length, and fields that the mode would pass over.

    `areas` are those that a change of ownership founds.
    """
    yield from length_faults(dispatch.load_scale, dispatch.periods, "load_scale", "dispatch", "load_scale")
    if dispatch.start is not None:
        try:
            dispatch.start + timedelta(hours=sum(dispatch.hours), days=367) - timedelta(days=734)
        except OverflowError:
            yield Fault("the periods must lie between the years 3 and 9997", "/dispatch/start")
    if dispatch.flow_measured_at != "from_bus" and dispatch.mode != "metered":
        yield Fault("flow_measured_at is read only in mode metered", "/dispatch/flow_measured_at")
    yield from _estimate_faults(dispatch)
    yield from _option_faults(grid, dispatch)
    for field, tables in _KEYED_BY.items():
        modes = READ_IN_MODES[field]
        given: Mapping[str, Series] = getattr(dispatch, field)
        if given and dispatch.mode not in modes:
            problem = f"{field} (given for {listing(list(given), 3)}) is not read in mode {dispatch.mode}"
            yield Fault(f"{problem}, only in {', '.join(modes)}", pointer("dispatch", field))
        elif given:
            yield from _series_faults(grid, dispatch, field, tables, areas)
    seen: set[str] = set()
    for row, transaction in enumerate(transactions):
        name = transaction.id
        if name in seen or grid.has("generators", name) or grid.has("loads", name):
            problem = f"transaction '{name}': this id is already used by another participant"
            yield Fault(problem, pointer("transactions", row, "id"))
        seen.add(name)
        faults = first_faults(_transaction_faults(grid, dispatch.periods, transaction, row))
        yield from faults or _balance_faults(grid, dispatch, transaction, row)


def length_faults(series: Series, periods: int, name: str, *path: str | int) -> Iterator[Fault]:
    if not isinstance(series, float | int) and len(series) != periods:
        problem = f"{name} has {len(series)} values, but dispatch.hours lists {periods} period(s)"
        yield Fault(problem, pointer(*path))
    elif isinstance(series, LazySeries) and series.has_gaps:
        yield Fault(
            f"{name} has periods without a value", pointer(*path), cure="Choose a window without them"
        )


def _option_faults(grid: Grid, dispatch: Dispatch) -> Iterator[Fault]:
    for option, modes in OPTION_MODES.items():
        if getattr(dispatch, option) and dispatch.mode not in modes:
            problem = f"{option} is not read in mode {dispatch.mode}, only in {', '.join(modes)}"
            yield Fault(problem, pointer("dispatch", option))
    for row, name in enumerate(() if dispatch.contingencies == "n-1" else dispatch.contingencies):
        if name not in grid.branch_index:
            yield Fault(
                f"contingencies: there is no branch '{name}'", pointer("dispatch", "contingencies", row)
            )


def _estimate_faults(dispatch: Dispatch) -> Iterator[Fault]:
    given = {key for key, _ in series_in(dispatch)} if dispatch.estimates else ()
    for row, estimate in enumerate(dispatch.estimates):
        key, place = Key(estimate.quantity, estimate.id or ""), pointer("dispatch", "estimates", row)
        if key not in given:
            yield Fault(f"{key} is marked as estimated, but the dispatch does not give it", place)
        elif estimate.first_period + estimate.periods > dispatch.periods:
            yield Fault(f"the estimates of {key} reach past the last period, {dispatch.periods - 1}", place)


def _series_faults(
    grid: Grid, dispatch: Dispatch, field: str, tables: Sequence[str], areas: Collection[str]
) -> Iterator[Fault]:
    running = {unit.id for unit in grid.generators} | {load.id for load in grid.loads}
    for name, series in getattr(dispatch, field).items():
        yield from length_faults(series, dispatch.periods, f"{field} of '{name}'", "dispatch", field, name)
        problem = None
        if not any(
            (name in areas or name in grid.area_ids) if table == "areas" else grid.has(table, name)
            for table in tables
        ):
            problem = f"is not among the network's {' or '.join(tables)}"
        elif field in SWITCH_FIELDS:
            problem = _first_wrong(series, lambda values: (values != 0) & (values != 1), "0 or 1")
        elif field == "rating_mw":
            problem = _first_wrong(series, lambda mw: mw <= 0, "above 0 (an outage is branch_in_service 0)")
        elif field == "shift_deg" and grid.is_link[grid.branch_index[name]]:
            problem = "is an HVDC branch"
        elif field == "shift_deg":
            problem = _first_wrong(series, lambda degrees: np.abs(degrees) > 360, "within ±360")
        elif tables == ("branches",):
            branch = grid.branch_index[name]
            if not grid.in_service[branch] and name not in dispatch.branch_in_service and np.any(series):
                problem = "is out of service"
            elif grid.is_ac[branch] and dispatch.mode != "metered":
                problem = f"is an AC branch, whose flow mode {dispatch.mode} works out for itself"
        elif field == "p_mw" and name not in running and np.any(series):
            problem = "is out of service"
        if problem:
            cure = _SWITCH_ON if problem == "is out of service" else None
            place = pointer("dispatch", field, name)
            yield Fault(f"{field} is given for '{name}', which {problem}", place, cure=cure)


def _first_wrong(series: Series, is_wrong: Callable[[FloatArray], BoolArray], right: str) -> str | None:
    values = np.atleast_1d(np.asarray(series, dtype=np.float64))
    if not len(wrong := np.flatnonzero(is_wrong(values) & ~np.isnan(values))):
        return None
    return f"has the value {values[wrong[0]]:g} in period {wrong[0]}, where it must be {right}"


def _transaction_faults(grid: Grid, periods: int, transaction: Transaction, row: int) -> Iterator[Fault]:
    name = f"transaction '{transaction.id}'"
    for field, side in (("injections", transaction.injections), ("withdrawals", transaction.withdrawals)):
        for bus, series in side.items():
            path = ("transactions", row, field, bus)
            if bus not in grid.bus_index:
                yield Fault(f"{name}: there is no bus '{bus}'", pointer(*path))
            if np.min(series) < 0:
                yield Fault(f"{name}: {field} at bus '{bus}' must not be negative", pointer(*path))
            yield from length_faults(series, periods, f"{name}: the series at bus '{bus}'", *path)
    for step, branch in enumerate(transaction.path or ()):
        if branch not in grid.branch_index:
            yield Fault(f"{name}: there is no branch '{branch}'", pointer("transactions", row, "path", step))


class TransactionBalance:
    """Whether a transaction's legs add up in each period: all of them, and those in each connected part."""

    def __init__(self, grid: Grid, periods: int, transaction: Transaction) -> None:
        self._name = f"transaction '{transaction.id}'"
        self._buses = grid.bus_indices([*transaction.injections, *transaction.withdrawals])
        sides = ((1, transaction.injections), (-1, transaction.withdrawals))
        self._leg_mw = np.array(
            [sign * series_values(s, periods) for sign, side in sides for s in side.values()]
        )
        self._tolerance_mw = TRANSACTION_TOLERANCE_MW + 1e-9 * np.abs(self._leg_mw).sum(axis=0)

    def _worst(self, legs: BoolArray | slice, periods: IntArray) -> str | None:
        net_mw, tolerance_mw = self._leg_mw[:, periods][legs].sum(axis=0), self._tolerance_mw[periods]
        worst = int(np.argmax(np.abs(net_mw) - tolerance_mw))
        if abs(net_mw[worst]) <= tolerance_mw[worst]:
            return None
        more = "more" if net_mw[worst] > 0 else "less"
        return f"injects {abs(net_mw[worst]):.6g} MW {more} than it withdraws in period {periods[worst]}"

    def problems(self, grid: Grid, periods: IntArray) -> Iterator[str]:
        if gap := self._worst(slice(None), periods):
            yield f"{self._name} {gap}"
        elif len(set(grid.island[self._buses])) > 1:
            closed = grid.in_service
            joined = components(grid.bus_count, grid.from_bus[closed], grid.to_bus[closed])[self._buses]
            for part in np.unique(joined):
                if gap := self._worst(joined == part, periods):
                    names = listing([grid.bus_ids[bus] for bus in self._buses[joined == part]])
                    yield f"{self._name} has no connected path: in the island of bus {names} it {gap}"


def _balance_faults(grid: Grid, dispatch: Dispatch, transaction: Transaction, row: int) -> Iterator[Fault]:
    balance = TransactionBalance(grid, dispatch.periods, transaction)
    for problem in balance.problems(grid, np.arange(dispatch.periods)):
        yield Fault(problem, pointer("transactions", row))


def need_faults(grid: Grid, dispatch: Dispatch) -> Iterator[Fault]:
    """Figures that the mode needs and nobody gave."""
    mode = f"mode {dispatch.mode}"
    absent = f"has no p_mw, in the network or the dispatch, which {mode} needs"
    for load in np.flatnonzero(np.isnan(grid.unit_p_mw[len(grid.generators) :])):
        if (name := grid.loads[load].id) not in dispatch.p_mw:
            yield grid.fault("loads", name, "p_mw", absent)
    if dispatch.mode != "metered":
        yield from grid.lacking_reactance(mode)
    if dispatch.is_opf:
        return
    unset = np.isnan(floats(unit.p_mw for unit in grid.generators))
    if dispatch.mode != "metered":
        unset &= ~grid.is_slack[grid.generator_bus]
    for index in np.flatnonzero(unset & grid.running):
        if (name := grid.generators[index].id) not in dispatch.p_mw:
            yield grid.fault("generators", name, "p_mw", absent)
    for index in np.flatnonzero(grid.in_service) if dispatch.mode == "metered" else grid.hvdc:
        branch = grid.branches[index]
        if branch.flow_mw is None and branch.id not in dispatch.flow_mw:
            problem = f"branch '{branch.id}' has no flow_mw, which {mode} needs"
            cure = "Give it in dispatch.flow_mw, or upload it as a series"
            yield Fault(problem, pointer("dispatch", "flow_mw", branch.id), cure=cure)
