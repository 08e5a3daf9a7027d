"""Who takes up each island's mismatch in a power flow."""

import numpy as np

from app.domain.errors import Fault, InputError, UnsolvableError, listing
from app.domain.fields import FloatArray
from app.grid.schedule import PeriodInput
from app.grid.solver import TOLERANCE_MW, SolverSetup, describe_island


class Slack:
    """The generators at an island's slack bus, or at its largest generating bus if the slack has none.

    Where several buses have the same claim, the generators at all of them.
    """

    def __init__(self, setup: SolverSetup) -> None:
        self._setup = setup
        grid = setup.grid
        takes_mismatch = grid.takes_mismatch
        self.bus = grid.first_by_island(takes_mismatch)
        """By island: the first such bus."""
        self.has_generator = grid.is_generating[self.bus]
        self._units = np.flatnonzero(takes_mismatch[grid.generator_bus] & grid.running)
        self._unit_island = grid.island[grid.generator_bus[self._units]]

    def balanced(self, given: PeriodInput, shortfall_mw: FloatArray) -> FloatArray:
        """The terminals' injections, once each island's slack generators have added its shortfall.

        Generators with no given output share it equally. Failing those, all share it by their outputs.
        """
        grid, island = self._setup.grid, self._unit_island
        off = np.abs(shortfall_mw) > TOLERANCE_MW
        if (stranded := off & ~self.has_generator).any():
            raise UnsolvableError(
                *(self._stranded(i, shortfall_mw[i]) for i in np.flatnonzero(stranded).tolist())
            )
        if len(adrift := np.setdiff1d(np.flatnonzero(np.isnan(given.injection_mw)), self._units)):
            problem = "has no p_mw, and is not at the bus that takes up the mismatch"
            raise InputError(
                *(grid.fault("generators", grid.generators[n].id, "p_mw", problem) for n in adrift)
            )
        output_mw = given.injection_mw[self._units]
        unset = np.isnan(output_mw)
        has_unset = np.bincount(island, unset, len(self.bus)) > 0
        weight = np.where(has_unset[island], unset, np.abs(output_mw) + 1e-12)
        taken_mw = shortfall_mw[island] * weight / np.bincount(island, weight)[island]
        injection_mw = np.nan_to_num(given.injection_mw)
        injection_mw[self._units] += taken_mw
        if len(moved := np.flatnonzero((off & ~has_unset)[island])):
            names = listing([grid.generators[unit].id for unit in self._units[moved]])
            self._setup.warn(
                "slack_mismatch",
                f"slack generator(s) {names} took up {taken_mw[moved].sum():+.6g} MW beyond the given "
                "output, and are billed on the result",
            )
        return injection_mw

    def _stranded(self, island: int, shortfall_mw: float) -> Fault:
        need = "supply" if shortfall_mw > 0 else "absorb"
        where = describe_island(self._setup.grid, island)
        return Fault(f"{where} has no generator to {need} {abs(shortfall_mw):.6g} MW", "/network")
