"""The solver of each dispatch mode."""

from collections.abc import Iterator

from app.domain.dispatch import Dispatch
from app.domain.errors import Fault
from app.grid.dc_power_flow import DcPowerFlow
from app.grid.metered import Metered
from app.grid.model import Grid
from app.grid.opf.costs import cost_faults
from app.grid.opf.dc_opf import DcOpf
from app.grid.schedule_checks import need_faults
from app.grid.solver import Solver, SolverSetup


def mode_faults(grid: Grid, dispatch: Dispatch) -> Iterator[Fault]:
    yield from need_faults(grid, dispatch)
    if dispatch.is_opf:
        yield from cost_faults(grid, dispatch)


def new_solver(setup: SolverSetup) -> Solver:
    """A solver that starts cold."""
    match setup.schedule.dispatch.mode:
        case "dc_opf":
            return DcOpf(setup)
        case "dc_power_flow":
            return DcPowerFlow(setup)
        case "metered":
            return Metered(setup)
        # Imported here because CasADi and pandapower are slow to load.
        case "ac_opf":
            from app.grid.ac.opf import AcOpf

            return AcOpf(setup)
        case "ac_power_flow":
            from app.grid.ac.power_flow import AcPowerFlow

            return AcPowerFlow(setup)
