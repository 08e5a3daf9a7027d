"""Which contract a study prices, and the cases with it and without it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from app.case import Case
from app.domain.dispatch import Transaction
from app.domain.errors import Fault, UnsolvableError, listing, refuse
from app.domain.fields import BoolArray, FloatArray, Id, Model, Series, series_values
from app.grid.changes import GridChanges, grid_of_run
from app.grid.model import Grid
from app.grid.schedule_checks import length_faults, reference_faults
from app.grid.solver import TOLERANCE_MW
from app.plan import Plan
from app.studies.base import option_fault
from app.studies.parts.run_figures import systems
from app.studies.parts.variants import as_series, changed, with_dispatch, without_transactions

_NAMED_FORM = ("generator", "load", "mw")


class ContractOptions(Model):
    transaction: Id | None = None
    """One of the request's transactions. Absent, with no `generator`: its only one."""
    generator: Id | None = None
    """With `load` and `mw`: this generator serves that load with so much more."""
    load: Id | None = None
    mw: Series | None = None

    def faults(self, case: Case, grid: Grid) -> Iterator[Fault]:
        ids = [deal.id for deal in case.transactions]
        if all(getattr(self, field) is None for field in _NAMED_FORM):
            if self.transaction is None and len(ids) != 1:
                problem = "name one of the request's transactions, or else a generator, a load and mw"
                yield option_fault(problem, "transaction")
            elif self.transaction is not None and self.transaction not in ids:
                yield option_fault(f"the request has no transaction '{self.transaction}'", "transaction")
            return
        if self.transaction is not None:
            yield option_fault("give either a transaction, or a generator, a load and mw", "transaction")
        for field in _NAMED_FORM:
            if getattr(self, field) is None:
                yield option_fault(f"{field} is required: generator, load and mw go together", field)
        for field, units in (("generator", grid.generators), ("load", grid.loads)):
            if (name := getattr(self, field)) is not None and all(unit.id != name for unit in units):
                yield option_fault(f"there is no {field} '{name}' in service", field)
        if self.mw is not None:
            yield from length_faults(self.mw, case.dispatch.periods, "mw", "options", "mw")
            if np.min(self.mw) < 0 or not np.any(self.mw):
                yield option_fault("mw must not be negative, and must be above 0 in some period", "mw")


@dataclass(frozen=True, slots=True)
class Contract:
    """It is always settled as a transaction. Holding a generator instead would stop it from setting prices."""

    deal: Transaction
    mw: FloatArray
    """By period."""
    seller: int | None
    """With `buyer`: the named generator and load, as participants."""
    buyer: int | None
    before: Case
    after: Plan

    @property
    def description(self) -> str:
        return _describe(self.after, self.deal, self.mw)

    def refuse_beyond_capacity(self, period: int, room_mw: float) -> None:
        if self.seller is not None and (short_mw := self.mw[period] - room_mw) > TOLERANCE_MW:
            name = self.after.grid.generators[self.seller].id
            problem = (
                f"in period {period}, generator '{name}' is {short_mw:.6g} MW short of the capacity for it"
            )
            raise UnsolvableError(option_fault(f"{self.description} cannot be delivered: {problem}", "mw"))


def _describe(plan: Plan, deal: Transaction, mw: FloatArray) -> str:
    ownership = plan.scope(0).ownership
    source, sink = (
        listing(
            [ownership.areas[area] for area in np.unique(ownership.bus_area[plan.grid.bus_indices(side)])]
        )
        for side in (deal.injections, deal.withdrawals)
    )
    return f"the contract of {'up to ' * bool(np.ptp(mw))}{mw.max():.6g} MW from area {source} to area {sink}"


def contract_of(case: Case, options: ContractOptions) -> Contract:
    """Raises `InputError` with all that can be found without solving."""
    grid, periods = grid_of_run(case.network, case.dispatch), case.dispatch.periods
    refuse([*reference_faults(grid, case.dispatch, case.transactions), *options.faults(case, grid)])
    seller = buyer = None
    if options.mw is None:
        deal = next(each for each in case.transactions if options.transaction in (None, each.id))
    else:
        seller = [unit.id for unit in grid.generators].index(options.generator or "")
        load = [unit.id for unit in grid.loads].index(options.load or "")
        _refuse_undeliverable(case, grid, seller, load, series_values(options.mw, periods))
        buyer, deal = len(grid.generators) + load, _as_transaction(case, grid, seller, load, options.mw)
        case = changed(case, transactions=(*case.transactions, deal))
    plan = Plan(case)
    if case.dispatch.mode == "metered" and not plan.method.charges_transactions_alone:
        problem = f"metered flows cannot show what a contract changes, which {plan.method.name} needs here"
        refuse([Fault(f"{problem}: use a power flow or an OPF mode", "/dispatch/mode")])
    mw = np.sum([series_values(series, periods) for series in deal.injections.values()], axis=0)
    before = without_transactions(plan, {deal.id})
    if plan.method.charges_transactions_alone:
        return Contract(deal, mw, seller, buyer, before, plan)
    if seller is None:
        return Contract(deal, mw, seller, buyer, _with_exports_moved(before, plan, deal, -1), plan)
    contract = Contract(deal, mw, seller, buyer, before, Plan(_with_exports_moved(case, plan, deal, +1)))
    if not case.dispatch.is_opf:
        return contract
    return _with_capacity_set_aside(contract, seller)


def _with_exports_moved(case: Case, plan: Plan, deal: Transaction, sign: int) -> Case:
    """A contract comes on top of the scheduled trade, which would otherwise shrink to make room for it."""
    periods, scheduled = case.dispatch.periods, case.dispatch.area_exports_mw
    export_mw = {area: series_values(series, periods).copy() for area, series in scheduled.items()}
    for first, stop in pairwise([*plan.timeline.first_periods, periods]):
        ownership = plan.scope(first).ownership
        for way, side in ((sign, deal.injections), (-sign, deal.withdrawals)):
            for bus, series in side.items():
                if (area := ownership.areas[ownership.bus_area[plan.grid.bus_index[bus]]]) in export_mw:
                    export_mw[area][first:stop] += way * series_values(series, periods)[first:stop]
    return with_dispatch(case, area_exports_mw={area: as_series(mw) for area, mw in export_mw.items()})


def _running(case: Case, grid: Grid, generator: int) -> BoolArray:
    """By period."""
    switch = case.dispatch.generator_in_service.get(grid.generators[generator].id, 1.0)
    return series_values(switch, case.dispatch.periods) > 0


def _refuse_undeliverable(case: Case, grid: Grid, generator: int, load: int, mw: FloatArray) -> None:
    seller, buyer = grid.generators[generator], grid.loads[load]
    if len(out := np.flatnonzero((mw > 0) & ~_running(case, grid, generator))):
        problem = f"generator '{seller.id}' is out of service in period {out[0]}"
        raise UnsolvableError(option_fault(f"{problem}, so {mw[out[0]]:.6g} MW cannot be delivered", "mw"))
    source, sink = grid.bus_indices([seller.bus, buyer.bus])
    for topology, periods in GridChanges(grid, case.dispatch).topologies():
        if np.ptp(systems(topology)[[source, sink]]) and len(cut_off := periods[mw[periods] > 0]):
            when = f" in period {cut_off[0]}" if case.dispatch.branch_in_service else ""
            problem = (
                f"no path leads from generator '{seller.id}' in area '{grid.buses[source].area}' to load "
                f"'{buyer.id}' in area '{grid.buses[sink].area}'{when}, so {mw[cut_off].max():.6g} MW cannot be "
                "delivered"
            )
            raise UnsolvableError(option_fault(problem, "load"))


def _as_transaction(case: Case, grid: Grid, generator: int, load: int, mw: Series) -> Transaction:
    seller, buyer, name = grid.generators[generator], grid.loads[load], "contract"
    network = case.network
    taken = {each.id for table in (network.generators, network.loads, case.transactions) for each in table}
    while name in taken:
        name += "_"
    deal = Transaction(
        id=name, injections={seller.bus: 0}, withdrawals={buyer.bus: 0}, party=seller.party or seller.id
    )
    return changed(deal, injections={seller.bus: mw}, withdrawals={buyer.bus: mw})


def _with_capacity_set_aside(contract: Contract, seller: int) -> Contract:
    """What the generator has sold, the OPF may not dispatch again."""
    case, grid = contract.after.case, contract.after.grid
    name, dispatch = grid.generators[seller].id, case.dispatch
    p_max_mw = series_values(dispatch.p_max_mw.get(name, grid.p_max_mw[seller]), dispatch.periods)
    if name in dispatch.p_mw or np.isinf(p_max_mw).all():
        return contract
    p_min_mw = series_values(dispatch.p_min_mw.get(name, grid.p_min_mw[seller]), dispatch.periods)
    if dispatch.relax_minimums:
        p_min_mw = np.minimum(p_min_mw, 0)
    room_mw = np.where(_running(case, grid, seller), p_max_mw - p_min_mw, 0.0)
    worst = int(np.argmax(contract.mw - room_mw))
    contract.refuse_beyond_capacity(worst, room_mw[worst])
    left_mw = as_series(np.maximum(p_max_mw - contract.mw, p_min_mw))
    return replace(contract, after=Plan(with_dispatch(case, p_max_mw={**dispatch.p_max_mw, name: left_mw})))
