"""A network as arrays.

Elements stand in the order of their ids, never in the order of the user's rows. So the solvers see the same
problem however the rows were sorted, and a tie between two optima cannot fall another way.
"""

import weakref
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from app.domain.errors import Fault, pointer
from app.domain.fields import UNLIMITED_MW, BoolArray, FloatArray, IntArray
from app.domain.network import Branch, Bus, Generator, Load, Network
from app.domain.parsing import ELEMENT_KINDS
from app.grid.dc_network import DcNetwork
from app.grid.topology import components, sums

Element = TypeVar("Element", Bus, Branch, Generator, Load)


def id_order(name: str) -> tuple[int, str]:
    """Sorts G2 before G10."""
    return len(name), name


def floats(values: Iterable[float | None], absent: float = np.nan) -> FloatArray:
    array = np.array(list(values), dtype=np.float64)
    return array if np.isnan(absent) else np.where(np.isnan(array), absent, array)


def limits_mw(values: FloatArray) -> FloatArray:
    return np.where(np.abs(values) >= UNLIMITED_MW, np.copysign(np.inf, values), values)


def _cure(field: str, problem: str) -> str | None:
    if not problem.startswith("has no "):
        return None
    others = {
        "annual_cost": ", by id, by voltage level or as a revenue requirement",
        "p_mw": ", or upload a series",
    }
    return f"Add {field} with a table of attributes{others.get(field, '')}"


def _sorted(elements: Iterable[Element]) -> list[Element]:
    return sorted(elements, key=lambda element: (len(element.id), element.id))


class Grid:
    """Holds every bus and branch, and the generators and loads that are in service.

    A branch out of service carries nothing but still has its cost. Absent figures are NaN, and absent limits
    infinite.
    """

    def __init__(self, network: Network) -> None:
        self.base_mva = network.base_mva
        self.area_ids = network.area_ids
        self.area_rates = {area.id: area.rate_per_mwh for area in network.areas}
        self._rows: dict[str, Sequence[Bus | Branch | Generator | Load]] = {
            "buses": network.buses,
            "branches": network.branches,
            "generators": network.generators,
            "loads": network.loads,
        }

        self.buses = _sorted(network.buses)
        self.bus_ids = [bus.id for bus in self.buses]
        self.bus_count = len(self.buses)
        self.bus_index = {name: index for index, name in enumerate(self.bus_ids)}
        self.shunt_mw = floats(bus.shunt_mw for bus in self.buses)

        self.branches = _sorted(network.branches)
        self.branch_ids = [branch.id for branch in self.branches]
        self.branch_count = len(self.branches)
        self.branch_index = {name: index for index, name in enumerate(self.branch_ids)}
        self.from_bus = self.bus_indices(branch.from_bus for branch in self.branches)
        self.to_bus = self.bus_indices(branch.to_bus for branch in self.branches)
        self.in_service: BoolArray = np.array([branch.in_service for branch in self.branches], dtype=bool)
        direct_current = np.array([branch.kind == "hvdc" for branch in self.branches], dtype=bool)
        self.is_ac: BoolArray = self.in_service & ~direct_current
        self.hvdc: IntArray = np.flatnonzero(self.in_service & direct_current)
        self.x_pu = floats(branch.x_pu for branch in self.branches)
        self.rating_mw = limits_mw(floats((branch.rating_mw for branch in self.branches), np.inf))

        self.generators = _sorted(unit for unit in network.generators if unit.in_service)
        self.generator_bus = self.bus_indices(unit.bus for unit in self.generators)
        self.p_min_mw = limits_mw(floats(unit.p_min_mw for unit in self.generators))
        self.p_max_mw = limits_mw(floats((unit.p_max_mw for unit in self.generators), np.inf))
        self.loads = _sorted(load for load in network.loads if load.in_service)
        self.load_bus = self.bus_indices(load.bus for load in self.loads)

    def bus_indices(self, names: Iterable[str]) -> IntArray:
        return np.array([self.bus_index[name] for name in names], dtype=np.intp)

    @cached_property
    def length_km(self) -> FloatArray:
        return floats(branch.length_km for branch in self.branches)

    @cached_property
    def annual_cost(self) -> FloatArray:
        return floats(branch.annual_cost for branch in self.branches)

    @cached_property
    def rate_per_mwh(self) -> FloatArray:
        return floats(branch.rate_per_mwh for branch in self.branches)

    @cached_property
    def branch_kv(self) -> FloatArray:
        """A branch's own level, or else the higher of its buses'. A base of 0 kV counts as unknown."""
        bus_kv = floats(bus.base_kv or None for bus in self.buses)
        own_kv = floats(branch.base_kv or None for branch in self.branches)
        return np.where(np.isnan(own_kv), np.fmax(bus_kv[self.from_bus], bus_kv[self.to_bus]), own_kv)

    @cached_property
    def island(self) -> IntArray:
        """By bus: the number of its synchronous island. HVDC joins none."""
        return components(self.bus_count, self.from_bus[self.is_ac], self.to_bus[self.is_ac])

    @cached_property
    def slack_bus(self) -> IntArray:
        """By island: its bus marked `slack`, or else the bus with the most generation."""
        marked = np.array([bus.slack for bus in self.buses])
        return self.best_bus_by_island(marked)

    def best_bus_by_island(self, preferred: BoolArray) -> IntArray:
        """Among an island's preferred buses, or failing those all of them, the one with most generation."""
        output_mw = floats((unit.p_mw for unit in self.generators), 0.0)
        size_mw = np.abs(np.where(np.isfinite(self.p_max_mw), self.p_max_mw, output_mw))
        weight = np.bincount(self.generator_bus, size_mw + 1e-6, self.bus_count)
        order = np.lexsort((-weight, ~preferred, self.island))
        return order[np.unique(self.island[order], return_index=True)[1]]

    @cached_property
    def dc(self) -> DcNetwork:
        return self.dc_over(self.is_ac)

    def dc_over(self, closed: BoolArray) -> DcNetwork:
        """The DC model of some of the AC branches alone."""
        return DcNetwork(
            self.bus_count,
            self.branch_ids,
            self.from_bus,
            self.to_bus,
            closed,
            self.x_pu * floats(branch.tap_ratio for branch in self.branches) / self.base_mva,
            np.radians(floats(branch.shift_deg for branch in self.branches)),
        )

    def at_buses(self, from_end: FloatArray, to_end: FloatArray) -> FloatArray:
        """Sum a figure of each branch end into its bus."""
        return sums(self.from_bus, from_end, self.bus_count) + sums(self.to_bus, to_end, self.bus_count)

    @cached_property
    def _row_numbers(self) -> dict[str, dict[str, int]]:
        return {table: {row.id: n for n, row in enumerate(rows)} for table, rows in self._rows.items()}

    def has(self, table: str, element_id: str) -> bool:
        """Whether the network lists the element, in service or not."""
        return element_id in self._row_numbers[table]

    def fault(self, table: str, element_id: str, field: str, problem: str) -> Fault:
        """A fault that points at the user's own row."""
        place = pointer("network", table, self._row_numbers[table][element_id], field)
        return Fault(f"{ELEMENT_KINDS[table]} '{element_id}' {problem}", place, cure=_cure(field, problem))

    def lacking(self, field: str, absent: BoolArray, needed_by: str) -> Iterator[Fault]:
        """A fault for each branch in service for which a needed figure is absent."""
        for index in np.flatnonzero(absent & self.in_service):
            yield self.fault(
                "branches", self.branch_ids[index], field, f"has no {field}, which {needed_by} needs"
            )

    def lacking_reactance(self, needed_by: str) -> Iterator[Fault]:
        return self.lacking("x_pu", self.is_ac & np.isnan(self.x_pu), needed_by)


_grids: dict[int, Grid] = {}


def grid_of(network: Network) -> Grid:
    """The arrays and factors of a network are kept for as long as the network itself, which never changes."""
    if (grid := _grids.get(id(network))) is None:
        grid = _grids[id(network)] = Grid(network)
        weakref.finalize(network, _grids.pop, id(network), None)
    return grid
