"""The DC OPF of a block of periods, against that of one period after another."""

import numpy as np
import pytest

from app.case import Case
from app.domain.dispatch import Dispatch
from app.domain.errors import InputError, UnsolvableError
from app.formats.detect import read_network
from app.grid.opf.dc_opf import DcOpf
from app.kernels import dual_simplex
from benchmarks.harness import case_file, load_profile
from tests.blocks.support import assert_same_points, assert_same_result, in_blocks, plainly, warned
from tests.engine.networks import line, network, unit
from tests.engine.round_grids import round_request
from tests.engine.test_changing_grid import PERIODS, random_series

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def round_run(seed):
    """Ties and corners are the rule. Every other seed also changes the grid from period to period."""
    request, rng = round_request(seed, quadratic=seed % 3 == 2), np.random.default_rng(seed)
    request["dispatch"] |= {
        "hours": [1, 2] * (PERIODS // 2),
        "load_scale": rng.choice([0.5, 1, 1.5], PERIODS).tolist(),
    }
    if seed % 2:
        request["dispatch"] |= {name: values for name, _, _, values in random_series(request, rng)}
    if seed % 5:
        request["dispatch"]["contingencies"] = []
    if seed % 7 == 0:
        request["dispatch"] |= {"enforce_limits": False, "contingencies": []}
    return request


def assert_same_either_way(request):
    try:
        expected = plainly(request)
    except InputError as error:
        with pytest.raises(type(error)) as found:
            in_blocks(request)
        assert str(found.value) == str(error)
        return
    found = in_blocks(request)
    assert_same_points(found, expected)
    assert_same_result(found, expected)
    assert warned(found) == warned(expected)


@pytest.mark.parametrize("seed", range(60))
def test_the_rules_of_one_answer_hold(seed):
    assert_same_either_way(round_run(seed))


def public_case(name, periods, **dispatch):
    grid, rng = read_network(case_file(name).read_bytes()).network, np.random.default_rng(1)
    p_mw = {load.id: (load.p_mw * rng.uniform(0.9, 1, periods)).tolist() for load in grid.loads}
    given = {"hours": [1] * periods, "load_scale": load_profile(periods, 0.2), "p_mw": p_mw}
    return Case(network=grid, dispatch=Dispatch(**given, **dispatch))


@pytest.mark.parametrize(
    "name", ["case118_ieee", "case300_ieee", "case500_goc", "case1354_pegase", "case2000_goc"]
)
def test_public_networks_need_no_other_solver(name, monkeypatch):
    case = public_case(name, 24)
    expected = plainly(case)
    monkeypatch.setattr(DcOpf, "_optimum", None)
    found = in_blocks(case, chunk_periods=24, block_periods=12)
    assert_same_points(found, expected, 1e-4)
    assert_same_result(found, expected)


def test_the_basis_is_carried_from_one_topology_to_the_next():
    out = {"5": [1, 0, 0, 1] * 4, "30": [1] * 5 + [0] * 6 + [1] * 5, "9": [1] * 14 + [0] * 2}
    ids = [branch.id for branch in public_case("case118_ieee", 1).network.branches]
    switched = {ids[int(row) - 1]: values for row, values in out.items()}
    assert_same_either_way(
        public_case("case118_ieee", 16, branch_in_service=switched, value_of_lost_load=900)
    )


TWO_BUSES = network(
    [line("1-2", rating_mw=60)], [unit("G1", 1, 10), unit("G2", 2, 50, p_max_mw=50)], {2: 100}
)


def test_periods_without_a_dispatch_are_named():
    request = {"network": TWO_BUSES, "dispatch": {"hours": [1] * 4, "load_scale": [1, 1.2, 0.5, 1.3]}}
    with pytest.raises(UnsolvableError, match="period 1"):
        in_blocks(request)
    assert_same_either_way(request)


def test_a_wrong_answer_of_the_kernel_is_not_settled_on(monkeypatch):
    def dearer(*arguments):
        dual_simplex.solve_periods(*arguments)
        arguments[10][:, :2] += [-5, 5]

    monkeypatch.setattr("app.grid.blocks.program.solve_periods", dearer)
    found = in_blocks({"network": TWO_BUSES, "dispatch": {"hours": [1, 1], "load_scale": [1, 0.5]}})
    assert [point.injection_mw.tolist() for point in found.points] == [[60, 40, -100], [50, 0, -50]]
