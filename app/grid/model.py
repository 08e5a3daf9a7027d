"""A network as arrays.

Elements stand in the order of their ids, never in the order of the user's rows, so that the solvers see the same
problem however the rows were sorted.
"""

import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from copy import copy
from functools import cached_property, lru_cache, partial
from typing import TypeVar

import numpy as np
from scipy import sparse

from app.domain.errors import Fault, pointer
from app.domain.fields import UNLIMITED_MW, BoolArray, FloatArray, IntArray
from app.domain.network import Branch, Bus, Generator, Interface, Load, Network
from app.domain.parsing import ELEMENT_KINDS
from app.grid.dc_network import DcNetwork
from app.grid.topology import components, sums

Element = TypeVar("Element", Bus, Branch, Generator, Load, Interface)

# The topologies whose factors are kept have about this many buses and branches in all.
_ELEMENTS_KEPT = 200_000
_FEWEST_TOPOLOGIES_KEPT = 8
_OF_THE_NETWORK = (
    "length_km",
    "annual_cost",
    "rate_per_mwh",
    "branch_kv",
    "hurdle_per_mwh",
    "interface_weights",
    "interface_range_mw",
    "_marked_slack",
    "_size_mw",
    "_reactance",
    "_stated_emergency_mw",
    "_row_numbers",
    "_topologies",
)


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
    infinite. A grid never changes: `switched` and `operated` give those of other periods, with the same elements.
    """

    def __init__(self, network: Network, switched_on: Collection[str] = ()) -> None:
        """`switched_on` are generators to hold although the network has them out of service."""
        # A copy, so that the grid does not keep the network itself alive.
        self._network = network.model_copy()
        self.base_mva = network.base_mva
        self.area_ids = network.area_ids
        self.area_rates = {area.id: area.rate_per_mwh for area in network.areas}
        self._rows: dict[str, Sequence[Bus | Branch | Generator | Load | Interface]] = {
            "buses": network.buses,
            "branches": network.branches,
            "generators": network.generators,
            "loads": network.loads,
            "interfaces": network.interfaces,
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
        self.is_link: BoolArray = np.array([branch.kind == "hvdc" for branch in self.branches], dtype=bool)
        """By branch: whether it is HVDC, in service or not."""
        self._set_in_service(np.array([branch.in_service for branch in self.branches], dtype=bool))
        self.x_pu = floats(branch.x_pu for branch in self.branches)
        self.rating_mw = limits_mw(floats((branch.rating_mw for branch in self.branches), np.inf))
        self.shift_deg = floats(branch.shift_deg for branch in self.branches)
        self.loss_share, self.fixed_loss_mw = np.zeros((2, self.branch_count))
        for link in np.flatnonzero(self.is_link):
            self.loss_share[link] = self.branches[link].loss_share or 0
            self.fixed_loss_mw[link] = self.branches[link].fixed_loss_mw or 0
        self.interfaces = _sorted(network.interfaces)

        self.generators = _sorted(u for u in network.generators if u.in_service or u.id in switched_on)
        self.running: BoolArray = np.ones(len(self.generators), dtype=bool)
        """By generator: whether it is in service in this period."""
        self.generator_bus = self.bus_indices(unit.bus for unit in self.generators)
        self.p_min_mw = limits_mw(floats(unit.p_min_mw for unit in self.generators))
        self.p_max_mw = limits_mw(floats((unit.p_max_mw for unit in self.generators), np.inf))
        self.loads = _sorted(load for load in network.loads if load.in_service)
        self.load_bus = self.bus_indices(load.bus for load in self.loads)

    def _set_in_service(self, in_service: BoolArray) -> None:
        self.in_service = in_service
        self.is_ac: BoolArray = in_service & ~self.is_link
        self.hvdc: IntArray = np.flatnonzero(in_service & self.is_link)
        self._topology: Grid | None = None
        self._parts: dict[bytes, DcNetwork] = {}

    @property
    def topology(self) -> "Grid":
        """The one object that stands for all grids with these branches in service."""
        return self._topology or self

    @cached_property
    def _topologies(self) -> Callable[[bytes], "Grid"]:
        kept = max(_FEWEST_TOPOLOGIES_KEPT, _ELEMENTS_KEPT // (self.bus_count + self.branch_count))
        return lru_cache(maxsize=kept)(self._new_topology)

    @cached_property
    def _with_generators(self) -> Callable[[frozenset[str]], "Grid"]:
        return lru_cache(maxsize=2)(partial(Grid, self._network))

    def _copy(self, *stale: str) -> "Grid":
        for figure in _OF_THE_NETWORK:
            getattr(self, figure)  # Worked out once, for all copies.
        grid = copy(self)
        for figure in stale:
            vars(grid).pop(figure, None)
        return grid

    def _new_topology(self, in_service: bytes) -> "Grid":
        if in_service == self.in_service.tobytes():
            return self
        grid = self._copy("island", "slack_bus", "dc")
        grid._set_in_service(np.frombuffer(in_service, dtype=bool))
        return grid

    def switched(self, in_service: BoolArray) -> "Grid":
        """The network with these branches in service, and all else as it was typed."""
        return self._topologies(in_service.tobytes())

    def operated(self, running: BoolArray, rating_mw: FloatArray, shift_deg: FloatArray) -> "Grid":
        """The same topology with other settings, which need no new factors."""
        now = (self.running, self.rating_mw, self.shift_deg)
        if all(map(np.array_equal, now, (running, rating_mw, shift_deg))):
            return self
        grid = self._copy("is_generating", "slack_bus", "dc")
        grid._topology = self.topology
        grid.running, grid.rating_mw, grid.shift_deg = running, rating_mw, shift_deg
        return grid

    def with_generators(self, names: frozenset[str]) -> "Grid":
        """The network with these generators too, which it has out of service."""
        return self._with_generators(names) if names else self

    def bus_indices(self, names: Iterable[str]) -> IntArray:
        return np.array([self.bus_index[name] for name in names], dtype=np.intp)

    @cached_property
    def unit_index(self) -> dict[str, int]:
        """The generators, and then the loads."""
        units: list[Generator | Load] = [*self.generators, *self.loads]
        return {unit.id: index for index, unit in enumerate(units)}

    @cached_property
    def unit_p_mw(self) -> FloatArray:
        """The generators', and then the loads'."""
        units: list[Generator | Load] = [*self.generators, *self.loads]
        return floats(unit.p_mw for unit in units)

    @cached_property
    def load_q_mvar(self) -> FloatArray:
        return floats(load.q_mvar for load in self.loads)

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
    def hurdle_per_mwh(self) -> FloatArray:
        return floats((branch.hurdle_per_mwh for branch in self.branches), 0.0)

    @property
    def emergency_rating_mw(self) -> FloatArray:
        return np.where(self.has_emergency_rating, self._stated_emergency_mw, self.rating_mw)

    @property
    def has_emergency_rating(self) -> BoolArray:
        return ~np.isnan(self._stated_emergency_mw)

    @cached_property
    def _stated_emergency_mw(self) -> FloatArray:
        return limits_mw(floats(branch.emergency_rating_mw for branch in self.branches))

    @cached_property
    def interface_weights(self) -> sparse.csr_array:
        """Interfaces × branches."""
        weights = sparse.lil_array((len(self.interfaces), self.branch_count))
        for row, interface in enumerate(self.interfaces):
            weights[row, [self.branch_index[name] for name in interface.branches]] = [
                *interface.branches.values()
            ]
        return weights.tocsr()

    @cached_property
    def interface_range_mw(self) -> FloatArray:
        """Lowest and highest × interfaces."""
        low_mw = floats((interface.min_mw for interface in self.interfaces), -np.inf)
        high_mw = floats((interface.max_mw for interface in self.interfaces), np.inf)
        return limits_mw(np.array([low_mw, high_mw]))

    @cached_property
    def branch_kv(self) -> FloatArray:
        """A branch's own level, or else the higher of its buses'. A base of 0 kV counts as unknown."""
        bus_kv = floats(bus.base_kv or None for bus in self.buses)
        own_kv = floats(branch.base_kv or None for branch in self.branches)
        return np.where(np.isnan(own_kv), np.fmax(bus_kv[self.from_bus], bus_kv[self.to_bus]), own_kv)

    @cached_property
    def island(self) -> IntArray:
        """By bus: the number of its synchronous island. HVDC joins none."""
        if self.topology is not self:
            return self.topology.island
        return components(self.bus_count, self.from_bus[self.is_ac], self.to_bus[self.is_ac])

    @cached_property
    def is_occupied(self) -> BoolArray:
        """By bus: whether it has a shunt, a generator or a load, in service or not."""
        units: list[Generator | Load] = [*self._network.generators, *self._network.loads]
        count = np.bincount(self.bus_indices(unit.bus for unit in units), minlength=self.bus_count)
        return np.asarray((count > 0) | (self.shunt_mw != 0))

    @cached_property
    def _marked_slack(self) -> BoolArray:
        return np.array([bus.slack for bus in self.buses], dtype=bool)

    @cached_property
    def _size_mw(self) -> FloatArray:
        """By generator."""
        output_mw = floats((unit.p_mw for unit in self.generators), 0.0)
        return np.abs(np.where(np.isfinite(self.p_max_mw), self.p_max_mw, output_mw))

    @cached_property
    def is_generating(self) -> BoolArray:
        """By bus: whether a generator runs there."""
        return sums(self.generator_bus, self.running, self.bus_count) > 0

    @cached_property
    def slack_bus(self) -> IntArray:
        """By island: its bus marked `slack`, or else the bus with the most generation.

        Among equals it is the first by id, so what moves money must use `is_slack` instead.
        """
        return self.best_bus_by_island(self._marked_slack)

    @property
    def is_slack(self) -> BoolArray:
        """By bus: `slack_bus`, and those with as good a claim."""
        return self.best_buses(self._marked_slack)

    @property
    def takes_mismatch(self) -> BoolArray:
        """By bus: as `is_slack`, but a marked bus without a generator is passed over."""
        return self.best_buses(self._marked_slack & self.is_generating)

    def best_buses(self, preferred: BoolArray) -> BoolArray:
        """Among an island's preferred buses, or failing those all of them, those with most generation."""
        size_mw = sums(self.generator_bus, self._size_mw * self.running, self.bus_count) + self.is_generating
        size_mw[(sums(self.island, preferred) > 0)[self.island] & ~preferred] = -1
        most_mw = np.zeros(self.island.max() + 1)
        np.maximum.at(most_mw, self.island, size_mw)
        return np.asarray(size_mw >= most_mw[self.island] * (1 - 1e-12))

    def best_bus_by_island(self, preferred: BoolArray) -> IntArray:
        """The first of each island's `best_buses`."""
        return self.first_by_island(self.best_buses(preferred))

    def first_by_island(self, among: BoolArray) -> IntArray:
        buses = np.flatnonzero(among)
        return buses[np.unique(self.island[buses], return_index=True)[1]]

    @cached_property
    def _reactance(self) -> FloatArray:
        return self.x_pu * floats(branch.tap_ratio for branch in self.branches) / self.base_mva

    @cached_property
    def dc(self) -> DcNetwork:
        return self.dc_over(self.is_ac)

    def dc_over(self, closed: BoolArray) -> DcNetwork:
        """The DC model of some of the AC branches alone. Its factors are kept with the topology."""
        if (dc := self._parts.get(key := closed.tobytes())) is None:
            if len(self._parts) >= _FEWEST_TOPOLOGIES_KEPT:
                self._parts.clear()
            dc = self._parts[key] = self.dc_apart(closed)
        return dc.shifted(np.where(closed, np.radians(self.shift_deg), 0.0))

    def dc_apart(self, closed: BoolArray) -> DcNetwork:
        """As `dc_over`, for one use: nothing is kept."""
        ends = self.from_bus, self.to_bus
        return DcNetwork(
            self.bus_count, self.branch_ids, *ends, closed, self._reactance, np.radians(self.shift_deg)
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
