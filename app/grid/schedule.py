"""A dispatch and its transactions, laid over a grid.

A terminal is one place where a participant injects or withdraws. Terminals stand in the order generators,
loads, then each transaction's buses; participants in the order generators, loads, transactions.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from app.domain.dispatch import Dispatch, Transaction
from app.domain.errors import pointer
from app.domain.fields import FloatArray, IntArray, LazySeries, Series, series_values
from app.domain.network import Generator, Load
from app.grid.model import Grid, floats, id_order, limits_mw
from app.grid.topology import sums

_PERIODS_AT_ONCE = 168


@dataclass(frozen=True, slots=True)
class PeriodInput:
    """What is given for one period. NaN stands for what is not."""

    index: int
    injection_mw: FloatArray
    """By terminal, a withdrawal negative. NaN for a generator that the solver sets."""
    transaction_mw: FloatArray
    """By terminal: the transactions as scheduled, whether dispatched or not, and 0 elsewhere."""
    p_max_mw: FloatArray
    """By generator."""
    load_mvar: FloatArray
    flow_mw: FloatArray
    loss_mw: FloatArray
    price: FloatArray
    export_mw: FloatArray
    """By entry of `Schedule.exporting_areas`."""

    def with_transactions(self, terminal_mw: FloatArray) -> Self:
        return replace(self, injection_mw=self.injection_mw + terminal_mw)


class _Overridden:
    """A value for each element, and series in place of some."""

    def __init__(self, base: FloatArray, index: Mapping[str, int], given: Mapping[str, Series]) -> None:
        self._base = base.copy()
        self._series: dict[int, FloatArray | LazySeries] = {}
        for name, series in given.items():
            if name not in index:
                continue  # Out of service.
            if isinstance(series, float | int):
                self._base[index[name]] = series
            else:
                self._series[index[name]] = series if isinstance(series, LazySeries) else np.asarray(series)

    def over(self, periods: range) -> FloatArray:
        """Periods × elements, read-only."""
        values = np.broadcast_to(self._base, (len(periods), len(self._base)))
        if self._series:
            values = values.copy()
            window = slice(periods.start, periods.stop)
            values[:, list(self._series)] = np.array([series[window] for series in self._series.values()]).T
        return values


class Schedule:
    """Takes input that `schedule_faults` has passed."""

    def __init__(self, grid: Grid, dispatch: Dispatch, transactions: Sequence[Transaction]) -> None:
        self.grid = grid
        self.dispatch = dispatch
        self.transactions = sorted(transactions, key=lambda transaction: id_order(transaction.id))
        self._transaction_rows = {transaction.id: row for row, transaction in enumerate(transactions)}
        self.exporting_areas = sorted(dispatch.area_exports_mw, key=id_order)

        generator_count, load_count = len(grid.generators), len(grid.loads)
        self.generator_terminals = slice(0, generator_count)
        self.load_terminals = slice(generator_count, generator_count + load_count)
        self.first_transaction = generator_count + load_count
        """Its number both as a participant and as a terminal."""
        legs = [
            (self.first_transaction + number, bus, sign, series_values(side[bus], dispatch.periods))
            for number, transaction in enumerate(self.transactions)
            for sign, side in ((1.0, transaction.injections), (-1.0, transaction.withdrawals))
            for bus in sorted(side, key=id_order)
        ]
        self._legs = [(sign, values) for _, _, sign, values in legs]
        self.terminal_bus: IntArray = np.concatenate(
            [grid.generator_bus, grid.load_bus, grid.bus_indices(leg[1] for leg in legs)]
        )
        self.terminal_participant: IntArray = np.concatenate(
            [np.arange(self.first_transaction), np.array([leg[0] for leg in legs], dtype=np.intp)]
        )

        units: list[Generator | Load] = [*grid.generators, *grid.loads]
        self.participant_ids = [unit.id for unit in units] + [deal.id for deal in self.transactions]
        unit_index = {name: index for index, name in enumerate(self.participant_ids)}
        given_mw = floats(unit.p_mw for unit in units)
        if dispatch.is_opf:
            given_mw[self.generator_terminals] = np.nan
        load_index = {load.id: index for index, load in enumerate(grid.loads)} if dispatch.q_mvar else {}
        scheduled_mw = np.where(grid.in_service, np.nan, 0.0)
        if not dispatch.is_opf:
            scheduled_mw[grid.hvdc] = floats(grid.branches[index].flow_mw for index in grid.hvdc)
        area_index = {area: index for index, area in enumerate(self.exporting_areas)}
        self._p_mw = _Overridden(given_mw, unit_index, dispatch.p_mw)
        self._p_max_mw = _Overridden(grid.p_max_mw, unit_index, dispatch.p_max_mw)
        self._load_mvar = _Overridden(floats(load.q_mvar for load in grid.loads), load_index, dispatch.q_mvar)
        self._flow_mw = _Overridden(scheduled_mw, grid.branch_index, dispatch.flow_mw)
        self._loss_mw = _Overridden(np.zeros(grid.branch_count), grid.branch_index, dispatch.loss_mw)
        self._price = _Overridden(np.full(grid.bus_count, np.nan), grid.bus_index, dispatch.price)
        self._export_mw = _Overridden(np.zeros(len(area_index)), area_index, dispatch.area_exports_mw)
        self._load_scale = series_values(dispatch.load_scale, dispatch.periods)

    def inputs(self, periods: range, *, with_transactions: bool) -> Iterator[PeriodInput]:
        window = slice(periods.start, periods.stop)
        transaction_mw = np.zeros((len(periods), len(self.terminal_bus)))
        for terminal, (sign, values) in enumerate(self._legs, self.first_transaction):
            transaction_mw[:, terminal] = sign * values[window]
        injection_mw = transaction_mw * with_transactions
        injection_mw[:, : self.first_transaction] = self._unit_injection_mw(periods)
        columns = (
            injection_mw,
            transaction_mw,
            limits_mw(self._p_max_mw.over(periods)),
            self._load_mvar.over(periods) * self._load_scale[window, None],
            self._flow_mw.over(periods),
            self._loss_mw.over(periods),
            self._price.over(periods),
            self._export_mw.over(periods),
        )
        return (PeriodInput(index, *row) for index, *row in zip(periods, *columns, strict=True))

    def _unit_injection_mw(self, periods: range) -> FloatArray:
        values = np.array(self._p_mw.over(periods))
        values[:, self.load_terminals] *= -self._load_scale[periods.start : periods.stop, None]
        return values

    def windows(self) -> Iterator[range]:
        """All the periods, few enough at a time to hold in memory."""
        every = range(self.dispatch.periods)
        return (every[first : first + _PERIODS_AT_ONCE] for first in every[::_PERIODS_AT_ONCE])

    @cached_property
    def peak_withdrawal_mw(self) -> float:
        """The highest total of the given withdrawals in any period, transactions apart."""
        return max(float(np.fmax(-self._unit_injection_mw(w), 0).sum(axis=1).max()) for w in self.windows())

    @cached_property
    def main_injection_bus(self) -> IntArray:
        """By transaction: the bus where it injects most over the whole run."""
        hours = np.array(self.dispatch.hours)
        return self.grid.bus_indices(
            max(sorted(sides, key=id_order), key=lambda bus: series_values(sides[bus], len(hours)) @ hours)
            for sides in (transaction.injections for transaction in self.transactions)
        )

    def transaction_pointer(self, transaction: Transaction, *path: str) -> str:
        return pointer("transactions", self._transaction_rows[transaction.id], *path)

    def bus_totals(self, terminal_values: FloatArray) -> FloatArray:
        return sums(self.terminal_bus, terminal_values, self.grid.bus_count)
