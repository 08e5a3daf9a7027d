"""pandapower's Newton solver, run on our own admittance matrix.

Its element tables would want a base kV for each bus and put a transformer's tap and charging elsewhere.
"""

import warnings
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower.pypower.newtonpf import newtonpf

from app.domain.fields import BoolArray, FloatArray
from app.grid.ac.network import BASE_MVA, ComplexArray

_MOST_ITERATIONS = 25
_TOLERANCE_PU = 1e-11
# Wider than any of pandapower's tables.
_TABLE_WIDTH = 64


@dataclass(frozen=True, slots=True)
class Iterate:
    voltage: ComplexArray
    mismatch: FloatArray
    """By node, per unit."""
    converged: bool


class Newton:
    def __init__(self, admittance: Any, is_live: BoolArray, is_slack: BoolArray, is_held: BoolArray) -> None:
        """Slack nodes keep their starting voltage, and held nodes its size."""
        self._admittance = admittance
        self._has_p, self._has_q = is_live & ~is_slack, is_live & ~is_held
        self._kinds = [np.flatnonzero(kind) for kind in (is_slack, is_held & self._has_p, self._has_q)]
        # A mismatch cannot fall below the rounding of the largest admittance.
        self._tolerance = float(np.clip(4e-15 * np.abs(admittance.data).max(initial=0), _TOLERANCE_PU, 1e-6))

    def solve(self, injection: ComplexArray, start: ComplexArray) -> Iterate:
        """The solution, or else the iterate that came nearest."""
        first = self._judged(injection, start)
        if first.converged or not np.isfinite(first.mismatch).all():
            return first
        tables: dict[str, Any] = defaultdict(lambda: np.zeros((0, _TABLE_WIDTH)))
        tables |= {"baseMVA": BASE_MVA, "bus": np.zeros((len(start), _TABLE_WIDTH)), "internal": {}}
        options = {
            "algorithm": "nr",
            "tolerance_mva": self._tolerance,
            "max_iteration": _MOST_ITERATIONS,
            "numba": False,
            "voltage_depend_loads": False,
            "distributed_slack": False,
            "v_debug": True,
            "use_umfpack": False,
            "permc_spec": None,
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # A singular Jacobian shows as no convergence.
            try:
                found = newtonpf(self._admittance, injection, start.copy(), *self._kinds, tables, options)
            except RuntimeError:  # SuperLU's answer to numbers that overflowed.
                return first
        sizes, angles = found[4:6]
        steps = (sizes * np.exp(1j * angles)).reshape(len(start), -1).T
        iterates = (self._judged(injection, voltage) for voltage in steps)
        return min(first, *iterates, key=lambda step: np.nan_to_num(step.mismatch.max(), nan=np.inf))

    def _judged(self, injection: ComplexArray, voltage: ComplexArray) -> Iterate:
        gap = voltage * (self._admittance @ voltage).conj() - injection
        mismatch = np.hypot(gap.real * self._has_p, gap.imag * self._has_q)
        return Iterate(voltage, mismatch, bool(mismatch.max() < 4 * self._tolerance))
