"""The rules for tied dispatches and for prices: against a separate LP, and however the request is typed."""

import math

import numpy as np
import pytest

from app.domain.errors import InputError
from app.grid.opf.linear import LinearOpf
from tests.engine.dense_opf import DenseOpf
from tests.engine.networks import codes, column, pglib, random_network
from tests.engine.networks import run as run_network
from tests.engine.round_grids import RETYPINGS, largest_gap, old_id, paid, round_request, settled

SEEDS = range(60)
# A cent for each owner, from each of two roundings; and twice that for a generator in two parts.
ROUNDING = 0.045


def solved_or_refused(request):
    try:
        return settled(request)
    except InputError:
        return None


def untraced(request):
    """Needs no prices, so it is refused only where there is no dispatch."""
    return solved_or_refused(request | {"method": {"name": "average_participation"}})


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("quadratic", [False, True])
def test_bills_survive_retyping(seed, quadratic):
    request = round_request(seed, quadratic=quadratic)
    first = solved_or_refused(request)
    for retyped in RETYPINGS:
        second = solved_or_refused(retyped(request, np.random.default_rng(seed)))
        assert (first is None) == (second is None), retyped
        if first:
            assert largest_gap(paid(first), paid(second, name_of=old_id)) < ROUNDING, retyped


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("quadratic", [False, True])
def test_bills_survive_cutting_the_run(seed, quadratic):
    request, scales = round_request(seed, quadratic=quadratic), [1, 0.5, 1.5, 1, 2]

    def over(scales):
        return solved_or_refused(
            request | {"dispatch": request["dispatch"] | {"hours": [1] * len(scales), "load_scale": scales}}
        )

    alone = {scale: run for scale in scales if (run := over([scale]))}
    scales = [scale for scale in scales if scale in alone]
    assert (
        not scales
        or largest_gap(paid(over(scales)), paid(*(alone[scale] for scale in scales))) < 3 * ROUNDING
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_dispatch_is_the_cheapest_and_then_as_the_rules_say(seed):
    request = round_request(seed)
    run, dense = untraced(request), DenseOpf(request)
    cost = dense.least()
    assert (run is None) == math.isinf(cost)
    if run is None:
        return
    assert run.points[0].cost_per_hour == pytest.approx(cost, abs=1e-6)
    cheapest = [(dense.cost, cost + 1e-9)]
    units, loads = request["network"]["generators"], request["network"]["loads"]
    spans_mw = [
        -dense.least({u["id"]: -1}, at_most=cheapest) - dense.least({u["id"]: 1}, at_most=cheapest)
        for u in units
    ]
    assert ("tied_dispatch" in codes(run)) == (max(spans_mw) > 1e-4)

    served_mw, flow_mw = column(run, "loads", "p_mw"), column(run, "branches", "flow_mw")
    mw = column(run, "generators", "p_mw") | {
        load["id"]: load["p_mw"] - served_mw[load["id"]] for load in loads
    }
    for link in dense.links:
        mw["forward", link["id"]] = max(flow_mw[link["id"]], 0)
        mw["backward", link["id"]] = max(-flow_mw[link["id"]], 0) / (1 - link.get("loss_share", 0))
    shed = {load["id"]: 1 for load in loads}
    sent = {(way, link["id"]): 1 for link in dense.links for way in ("forward", "backward")}
    # A convex function is least where its own gradient is.
    ranges = {row["id"]: dense.bounds[row["id"]] for row in units + loads}
    gradient = {name: (mw[name] - low) / (high - low) for name, (low, high) in ranges.items()}
    for objective in (shed, sent, gradient):
        ours = sum(weight * mw[name] for name, weight in objective.items())
        assert ours == pytest.approx(dense.least(objective, at_most=cheapest), abs=1e-4)
        cheapest.append((objective, ours + 1e-9))


@pytest.mark.parametrize("seed", SEEDS)
def test_prices_are_the_next_mws_or_those_of_least_rent(seed):
    request = round_request(seed)
    request["dispatch"].pop("area_exports_mw", None)
    run, dense = untraced(request), DenseOpf(request)
    if run is None:
        assert math.isinf(dense.least())
        return
    price = {bus: value for bus, value in column(run, "buses", "price").items() if value is not None}
    highest, lowest = ({bus: dense.slope([bus], step_mw) for bus in price} for step_mw in (1e-3, -1e-3))
    assert all(lowest[bus] - 1e-4 <= price[bus] <= highest[bus] + 1e-4 for bus in price)
    assert ("price_not_unique" in codes(run)) == any(highest[bus] - lowest[bus] > 1e-4 for bus in price)

    least_rent = (dense.least() - dense.least(wider=1e-5)) / 1e-5
    assert rent_at_shadow_prices(run) == pytest.approx(least_rent, abs=1e-2)
    if len(set(run.plan.grid.island)) > 1:
        return
    occupied = {row["bus"] for row in request["network"]["generators"] + request["network"]["loads"]}
    has_next = [bus for bus in occupied if highest[bus] < math.inf]
    if dense.slope(has_next) == pytest.approx(sum(highest[bus] for bus in has_next), abs=1e-4):
        assert [price[bus] for bus in has_next] == pytest.approx([highest[bus] for bus in has_next], abs=1e-4)
    else:
        flow_mw = column(run, "branches", "flow_mw")
        hurdles = sum(
            b.get("hurdle_per_mwh", 0) * abs(flow_mw[b["id"]]) for b in request["network"]["branches"]
        )
        assert float(run.result.merchandising_surplus) == pytest.approx(least_rent + hurdles, abs=2e-2)


def rent_at_shadow_prices(run):
    def rows(name):
        table = run.table(name, 0)
        return [dict(zip(table.columns, row, strict=True)) for row in table.rows()]

    own = {branch.id for branch in run.plan.grid.branches if branch.emergency_rating_mw}
    return (
        sum(row["shadow_price"] * row["rating_mw"] for row in rows("branches"))
        + sum(row["shadow_price"] * abs(row["flow_mw"]) for row in rows("interfaces"))
        + sum(
            row["shadow_price"] * abs(row["flow_mw"]) for row in rows("contingencies") if row["branch"] in own
        )
    )


@pytest.mark.parametrize(("seed", "quadratic"), [(1026, True), (1153, False)])
def test_corners_on_which_the_interior_point_stalls_are_settled(seed, quadratic):
    request = round_request(seed, quadratic=quadratic, size=12)
    for retyped in RETYPINGS:
        again = paid(settled(retyped(request, np.random.default_rng(seed))), name_of=old_id)
        assert largest_gap(paid(settled(request)), again) < ROUNDING


def pglib_request(name, scales):
    network = pglib(name).model_dump(mode="json", exclude_none=True)
    return {"network": network, "dispatch": {"hours": [1] * len(scales), "load_scale": scales}}


@pytest.mark.parametrize("name", ["case60_c", "case197_snem", "case2000_goc"])
def test_public_cases_survive_retyping_and_cutting(name):
    scales = [1.0, 0.9, 0.8, 0.95]
    request = pglib_request(name, scales)
    whole = paid(settled(request))
    assert sum(whole.values()) > 1000
    for retyped in RETYPINGS:
        again = paid(settled(retyped(request, np.random.default_rng(1))), name_of=old_id)
        assert largest_gap(whole, again) < ROUNDING, retyped
    assert (
        largest_gap(whole, paid(*(settled(pglib_request(name, [scale])) for scale in scales))) < 3 * ROUNDING
    )


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_a_period_that_is_found_without_the_solver_is_what_the_solver_gives(seed, monkeypatch):
    rng, periods, solves = np.random.default_rng(seed), 40, []
    net = random_network(seed)
    series = {
        "load_scale": rng.uniform(0.8, 1, periods),
        "rating_mw": {"B0": rng.uniform(40, 45, periods)},
        "p_max_mw": {"G0": rng.choice([0, 100, 100, 101], periods)},
    }

    def over(picked):
        given = {
            name: {id_: mw[picked].tolist() for id_, mw in series[name].items()}
            for name in ("rating_mw", "p_max_mw")
        }
        scale = series["load_scale"][picked].tolist()
        return run_network(
            net, hours=[1] * len(scale), load_scale=scale, contingencies=["B14"] * (seed % 2), **given
        ).points

    alone, solve = [over([period])[0] for period in range(periods)], LinearOpf.solve
    monkeypatch.setattr(LinearOpf, "solve", lambda *given: solves.append(1) or solve(*given))
    for ours, solvers in zip(over(slice(None)), alone, strict=True):
        for field in ("injection_mw", "flow_mw", "price", "shadow_price"):
            assert getattr(ours, field) == pytest.approx(getattr(solvers, field), abs=1e-7)
    assert len(solves) < periods
