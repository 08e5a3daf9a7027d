"""The totals for a report, against the figures of each period."""

import numpy as np
import pytest

from app.domain.errors import InputError
from app.studies.parts.limits import interface_rents
from app.studies.parts.run_figures import Mean, readings
from tests.blocks.support import in_blocks
from tests.blocks.test_methods import dispatched
from tests.blocks.test_opf import round_run
from tests.engine.networks import line, network, unit


def assert_adds_up(run):
    totals, each = run.kept.operation, list(readings(run))

    def same(found, figure):
        np.testing.assert_allclose(found, sum(map(figure, each)), 1e-9, 1e-6)

    same(totals.congestion, lambda r: np.array([r.congestion_rent, (r.congestion_rent > 0) * r.hours]))
    same(totals.sent_mwh, lambda r: r.tie_flows_mw() * r.hours)
    same(totals.shed, lambda r: np.array([r.shed_mw, r.shed_mw > 0]) * r.hours)
    same(totals.interfaces[:, 2], interface_rents)
    same(
        totals.contingencies[:, 4].sum(),
        lambda r: abs(r.contingencies[:, 2]) @ r.contingencies[:, 3] * r.hours,
    )
    loading = [
        np.where(r.scope.grid.is_link, abs(r.carried_mw), np.abs(r.end_flows_mw).max(axis=0))
        / r.scope.grid.rating_mw
        for r in each
    ]
    np.testing.assert_allclose(np.divide(*totals.peak_mw), np.max(loading, axis=0), atol=1e-8)
    mean = Mean(len(run.plan.timeline.areas))
    for reading, over_time in zip(each, totals.price_over_time, strict=True):
        mean.add(reading.mean_prices(), reading.hours)
        known = reading.price[~np.isnan(reading.price)]
        assert over_time == pytest.approx([known.mean(), known.max(), known.min()])
    found = [money / hours if hours else None for money, hours in totals.area_price.T]
    assert found == pytest.approx(mean.figures())


def test_optimal_dispatches():
    settled = 0
    for seed in range(30):
        try:
            run = in_blocks(round_run(seed), chunk_periods=4, block_periods=2)
        except InputError:
            continue
        assert_adds_up(run)
        settled += 1
    assert settled > 15


def test_a_dispatch_with_losses():
    assert_adds_up(in_blocks(*dispatched("ac_power_flow")))


def test_branches_that_are_full_in_series_share_their_rent_only_while_the_bus_between_is_empty():
    lines = [line("1-2", rating_mw=60, x_pu=0.1), line("2-3", rating_mw=60, x_pu=0.3)]
    grid = network(lines, [unit("G1", 1, 10), unit("G3", 3, 50)], {2: 0, 3: 100})
    run = in_blocks({"network": grid, "dispatch": {"hours": [1, 2, 1], "p_mw": {"L2": [0, 0, 10]}}})
    # 40 a MWh on 60 MW: for three hours by reactance, and for one to the only branch that is full.
    assert run.kept.operation.congestion[0] == pytest.approx([1800 + 2400, 5400])
    assert_adds_up(run)
