"""Equally short paths, and paths that an outage cuts."""

import numpy as np
import pytest

from app.domain.errors import InputError
from app.methods.parts import paths
from tests.engine.networks import codes, column, line, network, run, unit


def branch(name, rating_mw=100, length_km=50):
    """It costs 100 an hour."""
    return line(name, rating_mw=rating_mw, length_km=length_km, annual_cost=876_000)


def settled(branches, sink, *, capacity="branch", mw=20, deal=None, **dispatch):
    """A transaction from bus 1."""
    net = network(branches, [unit("G", 1), unit("H", sink, p_mw=0)], {})
    net["generators"][0] |= {"p_mw": 0}
    transaction = {"id": "T", "injections": {"1": mw}, "withdrawals": {str(sink): mw}} | (deal or {})
    method = {"name": "contract_path", "capacity": capacity}
    return run(net, method, [transaction], mode="dc_power_flow", **dispatch)


def carried_mw(result, period=0):
    return {name: abs(mw) for (_, name), mw in column(result, "usage", "mw", period).items()}


@pytest.mark.parametrize("capacity", ["branch", "bottleneck"])
@pytest.mark.parametrize("names", [("1-2", "1-2b"), ("1-2b", "1-2"), ("2-1", "1-2")])
def test_parallel_circuits_are_one_corridor(names, capacity):
    result = settled([branch(names[0], 100), branch(names[1], 400)], 2, capacity=capacity)
    assert carried_mw(result) == pytest.approx({names[0]: 4, names[1]: 16})
    assert result.result.total == 200 * 20 / 500


def test_separate_paths_share_by_their_lowest_ratings():
    branches = [branch("1-2", 100, 0.3), branch("1-3", 900, 0.1), branch("3-2", 300, 0.2)]
    assert carried_mw(settled(branches, 2)) == pytest.approx({"1-2": 5, "1-3": 15, "3-2": 15})


def test_a_corridor_shares_by_its_own_ratings_behind_a_narrower_branch():
    result = settled([branch("1-2", 100), branch("1-2b", 400), branch("2-3", 50)], 3)
    assert carried_mw(result) == pytest.approx({"1-2": 4, "1-2b": 16, "2-3": 20})


def test_without_lengths_an_empty_bus_adds_no_branch_to_the_count():
    branches = [branch(name, length_km=None) for name in ("1-2", "1-3", "3-4", "4-2", "3-5")]
    assert carried_mw(settled(branches, 2)) == pytest.approx(dict.fromkeys(["1-2", "1-3", "3-4", "4-2"], 10))


def test_a_stub_needs_no_length():
    branches = [branch("1-2", length_km=200), branch("1-3"), branch("3-2"), branch("3-4", length_km=None)]
    result = settled(branches, 2)
    assert (carried_mw(result), codes(result)) == ({"1-3": 20, "3-2": 20}, set())


def test_branches_of_no_length():
    # Two transformers in parallel, and a loop beside the path that needs neither cost nor rating.
    branches = [branch("1-2"), branch("2-3", 100, 0), branch("3-2", 300, 0), branch("3-4")]
    branches += [line(name, length_km=0) for name in ("3-5", "5-6", "6-3")]
    assert carried_mw(settled(branches, 4)) == pytest.approx({"1-2": 20, "2-3": 5, "3-2": 15, "3-4": 20})


def lattice(size, rating_mw):
    steps = [(n, n + 1) for n in range(size**2) if (n + 1) % size] + [
        (n, n + size) for n in range(size**2 - size)
    ]
    return steps, [branch(f"{a + 1}-{b + 1}", rating_mw(n)) for n, (a, b) in enumerate(steps)]


@pytest.mark.parametrize("seed", range(6))
def test_a_mesh_is_loaded_as_evenly_as_it_can_be(seed):
    """No loop can relieve a branch without loading one that is as loaded, or more."""
    rating_mw = np.random.default_rng(seed).choice([100.0, 200.0, 300.0], 12)
    steps, branches = lattice(3, lambda n: rating_mw[n])
    leaving = np.array([np.eye(9)[a] - np.eye(9)[b] for a, b in steps]).T
    found = carried_mw(settled(branches, 9, mw=200))
    mw = np.array([found.get(row["id"], 0) for row in branches])
    assert leaving @ mw == pytest.approx(200 * (np.eye(9)[0] - np.eye(9)[8]))
    loading = mw / rating_mw
    for relieved, (tail, head) in enumerate(steps):
        ways = [(a, b) for n, (a, b) in enumerate(steps) if loading[n] < loading[relieved] - 1e-9]
        ways += [(b, a) for n, (a, b) in enumerate(steps) if mw[n] > 1e-9 and n != relieved]
        reached = {tail}
        for _ in range(9):
            reached |= {b for a, b in ways if a in reached}
        assert head not in reached


def test_a_lattice_with_forty_million_paths():
    found = carried_mw(settled(lattice(15, lambda _: 100)[1], 225))
    assert (found["1-2"], found["1-16"], found["2-17"], len(found)) == pytest.approx((10, 10, 5, 420))


TRIANGLE = [branch("1-2"), branch("1-3", length_km=40), branch("3-2", length_km=40)]
OUT = {"hours": [1, 1, 1], "branch_in_service": {"1-2": [1, 0, 1]}}


def test_a_shortest_path_goes_round_an_outage():
    result = settled(TRIANGLE, 2, **OUT, rating_mw={"1-2": [100, 100, 50]})
    assert (carried_mw(result, 1), result.result.total) == ({"1-3": 20, "3-2": 20}, 20 + 40 + 40)


def test_a_stated_path_that_is_cut_is_refused_unless_it_is_idle():
    with pytest.raises(
        InputError, match=r"'T' has branch\(es\) '1-2' out of service in its path in period 1"
    ):
        settled(TRIANGLE, 2, deal={"path": ["1-2"]}, **OUT)
    result = settled(TRIANGLE, 2, mw=[20, 0, 20], deal={"path": ["1-2"]}, **OUT)
    assert (result.result.total, codes(result)) == (40, set())


@pytest.mark.parametrize("deal", [{}, {"path": ["1-2"]}])
def test_a_reservation_is_not_charged_while_it_has_no_path(deal):
    result = settled(TRIANGLE[:1], 2, mw=[20, 0, 0], deal={"reserved_mw": 50, **deal}, **OUT)
    assert (result.result.total, codes(result)) == (100, {"path_cut"})
    with pytest.raises(InputError, match="period 1"):
        settled(TRIANGLE[:1], 2, deal=deal, **OUT)


def test_ratings_that_change_every_period_need_no_new_routes(monkeypatch):
    routes, route = [], paths.Route
    monkeypatch.setattr(paths, "Route", lambda *given: routes.append(given) or route(*given))
    rating_mw = np.arange(100.0, 150.0)
    changes = {"rating_mw": {"1-2": rating_mw.tolist()}, "branch_in_service": {"1-2": [1, 0] * 25}}
    result = settled(TRIANGLE, 2, hours=[1] * 50, **changes)
    assert float(result.result.total) == pytest.approx((2000 / rating_mw[::2]).sum() + 25 * 40, abs=0.005)
    # Each topology once for the checks, and once for the bills.
    assert len(routes) == 4
