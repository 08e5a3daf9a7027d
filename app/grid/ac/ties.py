"""One dispatch among the AC OPF's optima, by the rules of `app.grid.opf.tie_rules`.

Optima that differ in their AC flows lie on a curved surface, and each rule takes a solve of its own. Where the rules
leave those flows open, the generators' voltages are taken nearest to 1 pu. Optima with the same AC flows, such as
those of generators at one bus, make a polyhedron.
"""

from dataclasses import replace

import casadi
import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.ac.network import BASE_MVA
from app.grid.ac.nlp import Answer, Instance, Nlp, constant
from app.grid.ac.problem import AcProblem
from app.grid.ac.stationary import flat_moves, refined
from app.grid.opf.region import Region
from app.grid.opf.tie_rules import Tied
from app.grid.topology import grouping, sums

# The share of a flat move below which a figure counts as still.
_STILL = 1e-6
# As shares of a typical price: enough to settle a tie. What a toll moves besides is moved back.
_TOLLS = (1e-4, 1e-6)
_LEAST_TOLL = 1e-7
# The objective is scaled to give a toll this size, well above the solvers' tolerances.
_MAGNIFIED_TOLL = 1e-2
_SPRING = 1.0
_SAME_COST = 1e-9


def _varies(moves: FloatArray) -> BoolArray:
    return np.asarray(np.abs(moves).max(axis=-1) > _STILL)


class Optima:
    """The optima of the same cost as an answer. To the rules it is a region of the tied segments, per unit.

    A rule is a small toll on top of the cost. What it has settled is then held by a spring, which is slack there.
    """

    def __init__(self, problem: AcProblem, instance: Instance, answer: Answer) -> None:
        self._problem, self._nlp = problem, problem.nlp
        self._original, self._instance, self._answer = instance, instance, answer
        self._first_moves = self._moves = flat_moves(self._nlp, instance, answer)
        segment = problem.equations.segment
        self._picked = np.flatnonzero(_varies(self._moves[segment]))
        self._variables = self._picked + segment.start
        self._forms = np.zeros((0, len(answer.x)))
        self.is_settled = True
        """False if a rule could not be carried out."""

    @property
    def point(self) -> FloatArray:
        return np.asarray(self._answer.x[self._variables])

    def tied_generators(self) -> IntArray:
        segments = self._problem.segments
        moves = (
            grouping(segments.unit, segments.unit_count) @ self._first_moves[self._problem.equations.segment]
        )
        return np.flatnonzero(_varies(moves[segments.generator_units]))

    def moves_voltages(self) -> bool:
        """Whether the optima differ in any voltage or angle."""
        equations = self._problem.equations
        return bool(_varies(self._first_moves[np.r_[equations.angle, equations.voltage]]).any())

    def chosen(self) -> FloatArray:
        """The variables of the one optimum that the rules give."""
        equations, network = self._problem.equations, self._problem.network
        self._tied(1.0).narrow(self)
        weight, centre = np.zeros((2, len(self._answer.x)))
        size, is_generating = np.abs(network.ratio), self._problem.grid.is_generating
        weight[equations.voltage] = sums(network.node, is_generating * size**2)
        centre[equations.voltage] = sums(network.node, is_generating * size) / np.fmax(
            weight[equations.voltage], 1e-12
        )
        self._least_squares(weight, centre)
        return self._shared_at_the_same_flows(self._answer.x[: equations.variable_count].copy())

    def _tied(self, unit_mw: float) -> Tied:
        segments, grid = self._problem.segments, self._problem.grid
        rating = np.zeros(len(segments.unit))
        rating[self._problem.link_segments] = grid.rating_mw[grid.hvdc] / BASE_MVA
        lower, upper = (bound[self._variables] for bound in (self._original.lower, self._original.upper))
        return Tied(segments, self._picked, lower * unit_mw, upper * unit_mw, rating[self._picked] * unit_mw)

    def _flows_vary(self) -> bool:
        """Or the Mvar of shed load, which the network may have to carry."""
        equations, x, step = self._problem.equations, self._answer.x, 1e-5
        flows, shed = equations.ac_flows, self._moves[equations.segment][self._problem.segments.is_shed]
        at_loads = grouping(
            self._problem.grid.load_bus[: len(shed)], self._problem.grid.bus_count, x[equations.mvar_per_mw]
        )
        return bool(_varies(at_loads @ shed).any()) or any(
            np.abs(flows(x + step * move) - flows(x - step * move)).max(initial=0) > 2 * step * _STILL
            for move in self._moves.T
        )

    def _spread(self, values: FloatArray) -> FloatArray:
        return sums(self._variables, values, len(self._answer.x))

    def minimise(self, cost: FloatArray) -> None:
        """The total is given a variable of its own, on which a spring can act."""
        form, count = self._spread(cost), self._problem.equations.variable_count
        if not (_varies(form @ self._moves) and self._flows_vary()):
            return
        self._forms = np.vstack([self._forms, form[:count]])
        x = casadi.MX.sym("x", count + len(self._forms))
        totals = x[count:] - constant(self._forms) @ x[:count]
        self._nlp = Nlp(x, casadi.vertcat(self._problem.equations.rows(x[:count]), totals))
        instance, answer = self._instance, self._answer
        further = {"lower": -np.inf, "upper": np.inf} | dict.fromkeys(
            ("linear", "quadratic", "row_lower", "row_upper", "start", "damping"), 0.0
        )
        grown = {name: np.append(getattr(instance, name), value) for name, value in further.items()}
        self._instance = replace(instance, **grown)  # type: ignore[arg-type]
        self._answer = replace(
            answer,
            x=np.append(answer.x, form @ answer.x),
            row_dual=np.append(answer.row_dual, 0),
            is_free=np.append(answer.is_free, True),
            is_binding=np.append(answer.is_binding, True),
        )
        self._moves = np.vstack([self._moves, form @ self._moves])
        total = np.append(form * 0, 1)
        self._settle(total, total * 0, total > 0)

    def least_squares(self, weight: FloatArray, centre: FloatArray) -> None:
        self._least_squares(self._spread(weight), self._spread(centre))

    def _least_squares(self, weight: FloatArray, centre: FloatArray) -> None:
        is_aimed = (weight > 0) & _varies(self._moves)
        if is_aimed.any() and self._flows_vary():
            weight = np.where(is_aimed, weight / np.median(weight[is_aimed]), 0)
            self._settle(-2 * weight * centre, weight, is_aimed)

    def _settle(self, linear: FloatArray, quadratic: FloatArray, is_aimed: BoolArray) -> None:
        answer, is_still = self._answer, np.zeros(len(linear), dtype=bool)
        is_still[self._problem.equations.segment] = True
        is_still &= answer.is_free & ~_varies(self._moves)
        braced = _with_springs(self._instance, is_still, answer.x)

        def tolled(toll: float) -> Instance:
            scale = _MAGNIFIED_TOLL / toll
            return replace(
                braced,
                linear=scale * (braced.linear + toll * linear),
                quadratic=scale * (braced.quadratic + toll * quadratic),
                start=answer.x,
            )

        for toll in _TOLLS:
            if not (found := self._nlp.solve(tolled(toll))).solved:
                continue
            found = refined(self._nlp, tolled(toll), found) or found
            # With the binding limits known, Newton's method can work with a far smaller toll than Ipopt.
            more_dual = answer.row_dual * _MAGNIFIED_TOLL * (1 / _LEAST_TOLL - 1 / toll)
            nearer = refined(
                self._nlp, tolled(_LEAST_TOLL), replace(found, row_dual=found.row_dual + more_dual)
            )
            if (x := self._at_the_same_cost(braced, nearer or found, 2 * toll * quadratic)) is not None:
                self._answer = replace(answer, x=x)
                self._instance = _with_springs(self._instance, is_aimed, x)
                self._moves = flat_moves(self._nlp, _with_springs(tolled(toll), is_aimed, found.x), found)
                return
        self.is_settled = False

    def _at_the_same_cost(self, instance: Instance, found: Answer, inertia: FloatArray) -> FloatArray | None:
        """The optimum nearest to a tolled one, or None if there is none near."""
        before = self._answer
        # Back at the limits that all the optima reach, which the toll may have pulled it off.
        back = replace(
            found,
            x=np.where(before.is_free, found.x, before.x),
            row_dual=before.row_dual,
            is_free=found.is_free & before.is_free,
            is_binding=found.is_binding | before.is_binding,
        )
        x = (refined(self._nlp, instance, back, inertia) or found).x
        size = 1 + float(np.abs(self._original.linear) @ np.abs(x[: len(self._original.linear)]))
        return x if instance.cost(x) - instance.cost(before.x) < _SAME_COST * size else None

    def _shared_at_the_same_flows(self, x: FloatArray) -> FloatArray:
        """The reactive outputs move too, to follow the load that is shed."""
        instance, answer, equations = self._original, self._answer, self._problem.equations
        if not len(self._picked):
            return x
        reactive = np.flatnonzero(answer.is_free[equations.reactive]) + equations.reactive.start
        sheds = self._problem.segments.is_shed[self._picked].any()
        variables = np.append(self._variables, reactive) if sheds else self._variables
        values, jacobian = self._problem.nlp.linearised(x)
        rows = np.flatnonzero(abs(jacobian[:, variables]).sum(axis=1))
        below, above = (
            np.where(answer.is_binding[rows], 0, room[rows] * BASE_MVA)
            for room in (values - instance.row_lower, instance.row_upper - values)
        )
        lower, upper = instance.lower[variables], instance.upper[variables]
        matrix = jacobian[rows][:, variables].toarray()
        region = Region(x[variables] * BASE_MVA, matrix, below, above, lower * BASE_MVA, upper * BASE_MVA)
        self._tied(BASE_MVA).narrow(region)
        x[variables] = np.clip(region.point / BASE_MVA, lower, upper)
        return x


def _with_springs(instance: Instance, is_held: BoolArray, x: FloatArray) -> Instance:
    stiffness = _SPRING * is_held
    return replace(
        instance, linear=instance.linear - 2 * stiffness * x, quadratic=instance.quadratic + stiffness
    )
