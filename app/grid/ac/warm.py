"""A period solved from the optimum of the one before it.

The problem is not convex, and its optimum may be one of many. So a warm answer counts only where nothing shows that
the start could have mattered. The signs of several optima are those of the networks in Bukhsh et al., "Local solutions
of the optimal power flow problem" (2013). They are no proof.
"""

import numpy as np

from app.domain.fields import FloatArray
from app.grid.ac.nlp import Answer, Instance, WarmStart
from app.grid.ac.prices import LARGE_DUAL, bus_prices
from app.grid.ac.problem import AcProblem
from app.grid.ac.stationary import bound_side, refined

# On a smaller network a warm start saves milliseconds, which is not worth any doubt.
FEWEST_WARM_NODES = 50
# Most ratings are far from binding, and would double the size of Ipopt's equations.
_WATCHED_LOADING = 0.5
# In typical prices.
_CLEAR_OF_ZERO = 1e-5
_WIDE_RAD = np.radians(30)
# What it may be worth to be rid of a Mvar, as a share of the median price: at most buses, and at any.
_WIDE_SURPLUS, _LOCAL_SURPLUS = 0.01, 0.25


def _reduced_cost(problem: AcProblem, instance: Instance, answer: Answer) -> FloatArray:
    return np.asarray(instance.gradient(answer.x) - problem.nlp.linearised(answer.x)[1].T @ answer.row_dual)


def warm_start(problem: AcProblem, instance: Instance, answer: Answer) -> WarmStart:
    return WarmStart(answer.x, answer.row_dual, _reduced_cost(problem, instance, answer))


def warm_answer(problem: AcProblem, instance: Instance, start: WarmStart) -> Answer | None:
    """An exact optimum, or None."""
    equations, nlp = problem.equations, problem.nlp
    rows, is_watched = equations.rating_rows, np.ones(equations.row_count, dtype=bool)
    share = np.abs(nlp.linearised(start.x)[0][rows]) / instance.row_upper[rows]
    is_watched[rows] = share > _WATCHED_LOADING ** (2 if equations.is_apparent else 1)
    answer = nlp.solve_from(instance, start, is_watched)
    return answer and refined(nlp, instance, answer)


def may_have_rivals(problem: AcProblem, instance: Instance, answer: Answer) -> bool:
    """Whether another start might end at other outputs or prices."""
    return (
        np.abs(answer.row_dual).max(initial=0) > LARGE_DUAL
        or problem.network.widest_angle_rad(problem.equations.voltages(answer.x)) > _WIDE_RAD
        or _waste_pays(problem, instance, answer)
        or _may_hide_a_tie(problem, instance, answer)
    )


def _waste_pays(problem: AcProblem, instance: Instance, answer: Answer) -> bool:
    """Where it pays to lose MW or Mvar in the lines, there are several ways to do it."""
    price = bus_prices(problem, instance, answer) / instance.price_scale
    is_priced = ~np.isnan(price)
    if not is_priced.any() or price[is_priced].min() < _CLEAR_OF_ZERO:
        return True
    surplus = -answer.row_dual[problem.equations.reactive_rows][is_priced] / np.median(price[is_priced])
    return bool(np.median(surplus) > _WIDE_SURPLUS or surplus.max() > _LOCAL_SURPLUS)


def _may_hide_a_tie(problem: AcProblem, instance: Instance, answer: Answer) -> bool:
    """A warm start may leave a tied output at its limit, where the rules would not see that it can move."""
    side = bound_side(answer.x, instance.lower, instance.upper) * ~answer.is_free
    is_indifferent = (side != 0) & (side * _reduced_cost(problem, instance, answer) < _CLEAR_OF_ZERO)
    return bool(is_indifferent[problem.equations.segment].any())
