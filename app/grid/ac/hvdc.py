"""A link runs one way at a time.

The OPF has a variable for each way, and where power is worth less than nothing it would run both, to lose some.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from app.domain.fields import FloatArray
from app.grid.ac.network import BASE_MVA
from app.grid.ac.nlp import Answer, Instance
from app.grid.ac.problem import AcProblem
from app.grid.ac.ties import Optima
from app.grid.solver import NOISE_MW

# With more links than this, each is only tried the way that it mainly ran.
_MOST_TRIED_BOTH_WAYS = 4


def with_least_hvdc(problem: AcProblem, instance: Instance, answer: Answer) -> FloatArray:
    """The variables of an optimum of the same cost, with the least flow on the HVDC branches."""
    return Optima(problem, instance, answer).chosen()


def one_way_instances(problem: AcProblem, instance: Instance, x: FloatArray) -> Iterator[Instance]:
    """One for each choice of ways for the lossy links that run both ways in `x`, the likeliest first."""
    grid, links = problem.grid, problem.link_segments + problem.equations.segment.start
    burnt_mw = np.abs(x[links]).min(axis=0) * grid.loss_share[grid.hvdc] * BASE_MVA
    backward, forward = links[:, burnt_mw > NOISE_MW]
    if not (count := len(forward)):
        return
    runs_forward = x[forward] + x[backward] >= 0
    for turned in product((False, True), repeat=count) if count <= _MOST_TRIED_BOTH_WAYS else [(False,)]:
        closed = np.where(runs_forward ^ np.array(turned), backward, forward)
        lower, upper = instance.lower.copy(), instance.upper.copy()
        lower[closed] = upper[closed] = 0
        yield replace(instance, lower=lower, upper=upper)
