"""Whether the network could carry all transmission rights at once, in the DC model."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from app.domain.dispatch import Dispatch
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.factors import blocks
from app.grid.model import Grid
from app.grid.opf.region import Region
from app.grid.outage_factors import listed_outages, outage_factors
from app.grid.solver import TOLERANCE_MW
from app.grid.topology import grouping, incidence, sums
from app.studies.parts.run_figures import flow_range_mw

NO_LOSS = -1
_LEAST_WEIGHT = 1e-4


@dataclass(frozen=True, slots=True)
class Breach:
    """One side of a limit, and the furthest that the rights can push towards it."""

    limit: int
    """A branch's rating, then an interface, then a branch's emergency rating."""
    lost: int
    """The branch after whose loss it is, or `NO_LOSS`."""
    side: float
    """1 for the highest flow, and −1 for the lowest."""
    flow_mw: float
    limit_mw: float
    steering: FloatArray
    """By link: what a MW on it adds to `flow_mw`."""

    @property
    def excess_mw(self) -> float:
        return self.side * (self.flow_mw - self.limit_mw)


class SimultaneousFlows:
    """An obligation's counterflow makes room for others. An option need not be used, so its does not."""

    def __init__(
        self,
        grid: Grid,
        source: IntArray,
        sink: IntArray,
        is_option: BoolArray,
        dispatch: Dispatch | None = None,
        branch_weight: FloatArray | None = None,
    ) -> None:
        """`dispatch` has the contingencies. A MW of overload counts for `branch_weight` in steering the links."""
        self._grid, self._source, self._sink, self._is_option = grid, source, sink, is_option
        self.low_mw, self.high_mw = flow_range_mw(grid)
        self._branches = sparse.eye_array(grid.branch_count, format="csr")
        weight = np.ones(grid.branch_count) if branch_weight is None else branch_weight
        self._weight = np.maximum(
            np.concatenate([weight, np.ones(len(grid.interfaces)), weight]), _LEAST_WEIGHT
        )
        self._outages = None
        if dispatch and dispatch.contingencies:
            self._outages = outage_factors(grid, listed_outages(grid, dispatch)[0])
        links = grid.hvdc
        self._link_flows = np.zeros((grid.branch_count, len(links)))
        """Branches × links: what a MW on each link causes."""
        if len(links):
            ends = grid.island[grid.from_bus[links]], grid.island[grid.to_bus[links]]
            self._exports = incidence(int(grid.island.max()) + 1, *ends).T.toarray()
            """Islands × links."""
            self._route = np.linalg.pinv(self._exports)
            self._link_flows = grid.dc.flows(-grid.dc.incidence[links].T.toarray())
            self._link_flows[links, np.arange(len(links))] = 1

    def _flows_mw(self, injection_mw: FloatArray) -> FloatArray:
        """Buses × cases to branches × cases. What passes between islands is spread over the links."""
        grid = self._grid
        flow_mw = grid.dc.flows(injection_mw)
        if len(grid.hvdc):
            export_mw = np.column_stack([sums(grid.island, column) for column in injection_mw.T])
            flow_mw += self._link_flows @ (self._route @ export_mw)
        return flow_mw

    def _reach_mw(self, weights: sparse.csr_array, mw: FloatArray, steered_mw: FloatArray) -> FloatArray:
        """Lowest and highest × weighted sums of flows."""
        grid, firm_mw = self._grid, mw * ~self._is_option
        injection_mw = sums(self._source, firm_mw, grid.bus_count) - sums(self._sink, firm_mw, grid.bus_count)
        flow_mw = self._flows_mw(injection_mw[:, None])[:, 0] + grid.dc.shift_flow_mw
        reach_mw = np.tile(weights @ (flow_mw + self._link_flows @ steered_mw), (2, 1))
        for some in blocks(np.flatnonzero(self._is_option & (mw > 0)), grid.bus_count + sum(weights.shape)):
            sent_mw = incidence(grid.bus_count, self._source[some], self._sink[some]).T.toarray()
            each_mw = weights @ self._flows_mw(sent_mw)
            reach_mw += [np.minimum(each_mw, 0) @ mw[some], np.maximum(each_mw, 0) @ mw[some]]
        return reach_mw

    def _at_risk(self, reach_mw: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
        """The full branch, the lost one and the factor, for all flows after a loss that might pass their limit."""
        if self._outages is None or not len(self._outages.lost):
            return np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)
        middle_mw, swing_mw = reach_mw.mean(axis=0), np.ptp(reach_mw, axis=0) / 2
        limit_mw = np.where(self._grid.is_ac, self._grid.emergency_rating_mw, np.inf) - swing_mw
        # A branch takes over no more than all of a lost one's flow.
        full, lost, factor = self._outages.beyond(middle_mw, limit_mw - swing_mw[self._outages.lost].max())
        most_mw = np.abs(middle_mw[full] + factor * middle_mw[lost]) + np.abs(factor) * swing_mw[lost]
        kept = (most_mw > limit_mw[full]) & (full != lost)
        return full[kept], lost[kept], factor[kept]

    def _breaches(self, mw: FloatArray, steered_mw: FloatArray) -> list[Breach]:
        """The worst of each limit."""
        grid, branches = self._grid, self._branches
        weights = sparse.csr_array(sparse.vstack([branches, grid.interface_weights]))
        range_mw = np.hstack([[self.low_mw, self.high_mw], grid.interface_range_mw])
        reach_mw, count = self._reach_mw(weights, mw, steered_mw), weights.shape[0]
        full, lost, factor = self._at_risk(reach_mw[:, : grid.branch_count])
        if len(full):
            after_loss = branches[full] + sparse.diags_array(factor) @ branches[lost]
            weights = sparse.csr_array(sparse.vstack([weights, after_loss]))
            range_mw = np.hstack([range_mw, np.outer([-1, 1], grid.emergency_rating_mw[full])])
            reach_mw = np.hstack([reach_mw, self._reach_mw(after_loss, mw, steered_mw)])
        limit, lost = np.append(np.arange(count), count + full), np.append(np.full(count, NO_LOSS), lost)
        excess_mw = (reach_mw - range_mw) * [[-1], [1]]
        side, row = np.nonzero(excess_mw > TOLERANCE_MW)
        order = np.argsort(-excess_mw[side, row], kind="stable")
        worst = order[np.unique(limit[row[order]], return_index=True)[1]]
        return [
            Breach(int(limit[n]), int(lost[n]), 2.0 * way - 1, reach_mw[way, n], range_mw[way, n], steering)
            for way, n, steering in zip(
                side[worst], row[worst], weights[row[worst]] @ self._link_flows, strict=True
            )
        ]

    def breaches(self, mw: FloatArray) -> list[Breach]:
        """What rights of these sizes ask too much of, with the links steered to help."""
        return self._breaches(mw, self._steered_mw(mw))

    def extremes_mw(self, mw: FloatArray) -> tuple[FloatArray, FloatArray]:
        """By branch: the lowest and the highest flow that rights of these sizes can ask for."""
        lowest_mw, highest_mw = self._reach_mw(self._branches, mw, self._steered_mw(mw))
        return lowest_mw, highest_mw

    def excess_mw(self, lowest_mw: FloatArray, highest_mw: FloatArray) -> FloatArray:
        return np.maximum(np.maximum(highest_mw - self.high_mw, self.low_mw - lowest_mw), 0)

    def _steered_mw(self, mw: FloatArray) -> FloatArray:
        """By link: the further flow that leaves the least summed overload, and spreads that most evenly."""
        steered_mw = np.zeros(len(self._grid.hvdc))
        # Each limit that was ever broken, with its excess before any steering.
        met: dict[tuple[int, int, float], tuple[FloatArray, float]] = {}
        while len(steered_mw):
            count = len(met)
            for breach in self._breaches(mw, steered_mw):
                effect = breach.side * breach.steering
                met.setdefault(
                    (breach.limit, breach.lost, breach.side),
                    (effect, breach.excess_mw - float(effect @ steered_mw)),
                )
            if len(met) == count:
                break
            effects, excess_mw = map(np.array, zip(*met.values(), strict=True))
            steered_mw = self._least_overloading(np.array([key[0] for key in met]), effects, excess_mw)
        return steered_mw

    def _least_overloading(self, limit: IntArray, effects: FloatArray, excess_mw: FloatArray) -> FloatArray:
        """The variables are the links' flows, balanced in every island, and then each limit's overload."""
        limits, place = np.unique(limit, return_inverse=True)
        none, overload_mw = np.zeros(effects.shape[1]), np.zeros(len(limits))
        np.maximum.at(overload_mw, place, excess_mw)
        region = Region(
            np.append(none, overload_mw),
            np.hstack([effects, -grouping(place, len(limits)).T.toarray()]),
            np.full(len(limit), np.inf),
            overload_mw[place] - excess_mw,
            np.append(none - np.inf, np.zeros(len(limits))),
        )
        region.pin(np.hstack([self._exports, np.zeros((len(self._exports), len(limits)))]))
        weight = np.append(none, self._weight[limits])
        region.minimise(weight)
        region.least_squares(weight, np.zeros(len(weight)))
        return region.point[: len(none)]
