"""Every method and option against dense formulas, owner by owner."""

from zlib import crc32

import numpy as np
import pytest

from tests.methods.dense import Dense, check, counted, divide, mix, sides
from tests.methods.support import LOSS_PRICES, meshed, run

RULES = ["absolute", "positive", "net", "shared"]
DENOMINATORS = ["branch_capacity", "system_capacity", "system_flow", "share"]
BASES = [
    {"rate_per_mwh": 1.5},
    {"cost_basis": "full_cost"},
    {"cost_basis": "used_capacity"},
    {"cost_basis": "by_branch"},
    {"cost_basis": "by_utilisation", "utilisation_threshold": 0.15},
]
each = pytest.mark.parametrize
shares = each("share", [0, 0.3, 1])


@pytest.fixture
def case(request):
    """Another network for every test, and the same one in every run."""
    return meshed(crc32(request.node.name.encode()))


@shares
@each("basis", BASES)
@each("net", [False, True])
def test_average_participation(case, share, basis, net):
    settled = run(case, name="average_participation", load_share=share, net_at_bus=net, **basis)
    check(settled, case, lambda d: sum(p * d.traced(s, net) for s, p in sides(share)) @ d.earned(**basis))


def test_min_kv_and_by_voltage(case):
    low = np.isin(np.arange(27), [2, 7])
    settled = run(case, name="average_participation", min_kv=220)
    check(settled, case, lambda d: d.traced(1) * ~low @ d.earned())
    earned = sum(Dense(case, period).earned().sum(axis=1) for period in (0, 1))
    levels = run(case, name="average_participation", by_voltage=True).result.by_voltage
    expected = {"400": earned[~low].sum(), "110": earned[low].sum()}
    assert {kv: float(amount) for kv, amount in levels.items()} == pytest.approx(expected, abs=0.1)


@shares
@each("rule", ["supply", "traced"])
def test_nodal_tracing(case, share, rule):
    def formula(d):
        earned = d.earned() + ((d.price[d.b] - d.price[d.a]) * d.flow * d.hours)[:, None] * d.owned
        sources = d.traced(1) @ earned
        if rule == "traced":
            return (1 - share) * sources + share * d.traced(-1) @ earned
        remote = (mix(d.side(1), *d.ends(1), d.size) * (d.side(1) == 0)) @ d.side(-1).T
        # A transaction's power may reach another of its own injection buses, which is remote for that part.
        for row in np.flatnonzero((d.side(1) > 0).sum(axis=1) > 1):
            remote[row] = 0
            for bus in np.flatnonzero(d.side(1)[row]):
                own = np.diag(d.side(1).sum(axis=0))
                part = mix(own, *d.ends(1), d.size)[bus] * d.side(1)[row, bus] / own[bus, bus]
                remote[row] += part * (np.arange(15) != bus) @ d.side(-1).T
        return (1 - share) * sources + share * divide(remote, remote.sum(axis=1)[:, None]).T @ sources

    check(run(case, name="nodal_tracing", load_share=share, load_rule=rule), case, formula)


@shares
@each("kind", ["simplified", "modified"])
def test_areas_as_nodes(case, share, kind):
    def parts(d, sign):
        own = d.side(sign) @ np.eye(4)[d.area]
        if kind == "modified":
            own *= divide(np.maximum(sign * np.bincount(d.area, d.net), 0), own.sum(axis=0))
        start, end = (d.area[buses] for buses in d.ends(sign))
        return mix(own, start, end, d.size * d.tie)[:, start] * d.tie

    settled = run(case, name=f"{kind}_average_participation", load_share=share)
    check(settled, case, lambda d: sum(p * parts(d, s) for s, p in sides(share)) @ d.earned())


@shares
def test_transit_average_participation(case, share):
    def parts(d, sign):
        (start, end), ties = d.ends(sign), np.flatnonzero(d.tie)
        gates = np.eye(15)[end[ties]] * d.size[ties, None]
        of_ties = mix(np.vstack([gates, d.side(sign)]), start, end, d.size * ~d.tie)[: len(ties), start]
        in_transit = divide(d.without_transit()[0], np.bincount(d.area[end[ties]], d.size[ties], 4))
        return d.traced(sign)[:, ties] * in_transit[d.area[end[ties]]] @ of_ties * ~d.tie

    settled = run(case, name="transit_average_participation", load_share=share)
    check(settled, case, lambda d: sum(p * parts(d, s) for s, p in sides(share)) @ d.earned())


@shares
@each("rule", RULES[:3])
@each("slack", [{}, {"slack": "bus"}, {"slack": "bus", "slack_bus": "n5"}])
def test_marginal_participation(case, share, rule, slack):
    def parts(d, sign):
        answers = (
            np.eye(15)[[5 if "slack_bus" in slack else 0, 12]].sum(axis=0)
            if slack
            else d.side(-sign).sum(axis=0)
        )
        factors = d.ptdf - (d.ptdf @ (answers / np.bincount(d.island, answers)[d.island]))[:, None] * (
            d.island[d.a, None] == d.island
        )
        mw = counted(sign * d.side(sign) @ factors.T * d.along, rule)
        return divide(mw, np.maximum(mw.sum(axis=0), d.size) if rule == "net" else mw.sum(axis=0))

    settled = run(case, name="marginal_participation", load_share=share, counterflow=rule, **slack)
    check(settled, case, lambda d: sum(p * parts(d, s) for s, p in sides(share)) @ d.earned())


@each("basis", ["rate", "full_cost"])
def test_with_and_without_transit(case, basis):
    def formula(d):
        _, net, without = d.without_transit()
        area, km = d.area[d.a], d.length * ~d.tie
        raised = 1 - np.bincount(area, km * np.abs(without)) / np.bincount(area, km * d.size)
        paid = (raised[area] * ~d.tie) @ (d.earned() if basis == "rate" else d.costs)
        return np.outer(np.pad(net / net.sum(), (len(d.ids) - 4, 0)), paid)

    check(run(case, name="with_and_without_transit", cost_basis=basis), case, formula)


@each("payer", [None, "member", "outsider"])
@each("weight", [0.75, 0.2])
def test_transit_fund(case, payer, weight):
    def formula(d):
        transit, net, without = d.without_transit()
        fees, fee = np.zeros(4), 0.7 * 20 * d.hours * bool(payer)
        if payer:
            net[3], fees[2 if payer == "member" else 3] = 0, fee
        by_load = transit**2 / (transit + np.bincount(d.area, d.side(-1).sum(axis=0)))
        part = weight * transit / transit.sum() + (1 - weight) * by_load / by_load.sum()
        lost = np.bincount(d.area[d.a], d.column("r_pu") * (d.flow**2 - without**2) / 100 * ~d.tie)
        losses = lost * d.hours * [np.broadcast_to(price, 2)[d.period] for price in LOSS_PRICES.values()]
        amounts = np.outer(net / net.sum(), (1000 * d.hours - fee) * part + losses) + np.outer(fees, part)
        return np.pad(amounts, ((len(d.ids) - 4, 0), (0, 1)))

    outside = (
        {"outside_areas": ["D"], "perimeter_fee_per_mwh": 0.7, "perimeter_payer": payer} if payer else {}
    )
    options = {"annual_fund": 8_760_000, "transit_weight": weight, "loss_price_per_mwh": LOSS_PRICES}
    check(run(case, name="transit_fund", **options, **outside), case, formula)


@shares
@each("basis", ["gross", "net_of_local_load"])
def test_postage_stamp_for_participants(case, share, basis):
    settled = run(case, name="postage_stamp", users="participants", load_share=share, basis=basis)
    check(settled, case, lambda d: np.outer(d.stamp(share, basis != "gross"), d.costs.sum(axis=0)))


def moved(d):
    return np.maximum(d.deals, 0).sum(axis=1)


@each("given", [None, 900])
def test_postage_stamp_for_transactions(case, given):
    peak = given or max(Dense(case, period, False).side(-1).sum() for period in (0, 1))
    settled = run(case, name="postage_stamp", peak_mw=given)
    check(settled, case, lambda d: np.outer(moved(d) / peak, d.costs.sum(axis=0)))


def legs(d):
    for row in np.flatnonzero(moved(d)):
        for source in np.flatnonzero(d.deals[row] > 0):
            for sink in np.flatnonzero(d.deals[row] < 0):
                yield row, source, sink, -d.deals[row, source] * d.deals[row, sink] / moved(d)[row]


@each("capacity", ["branch", "bottleneck"])
def test_contract_path(case, capacity):
    def formula(d):
        amounts = np.zeros((len(d.ids), 5))
        for row, source, sink, mw in legs(d):
            best = {source: []}
            for k in np.tile(np.flatnonzero(d.live), 15):  # Bellman-Ford
                for a, b in ((d.a[k], d.b[k]), (d.b[k], d.a[k])):
                    if a in best and (
                        b not in best or d.length[[*best[a], k]].sum() < d.length[best[b]].sum()
                    ):
                        best[b] = [*best[a], k]
            rating = d.rating[best[sink]]
            amounts[row] += (
                mw / (rating if capacity == "branch" else rating * 0 + rating.min()) @ d.costs[best[sink]]
            )
        return amounts

    check(run(case, name="contract_path", capacity=capacity), case, formula)


@each("denominator", ["share", "system_capacity"])
def test_distance_mw_mile(case, denominator):
    def formula(d):
        north, east = np.radians([[bus["latitude"], bus["longitude"]] for bus in d.buses]).T
        place = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]).T
        mw_km = np.zeros(len(d.ids))
        for row, source, sink, mw in legs(d):
            mw_km[row] += mw * 6371.0088 * np.arccos(place[source] @ place[sink])
        whole = mw_km.sum() if denominator == "share" else (d.length * d.live) @ d.rating
        return np.outer(mw_km / whole, d.costs.sum(axis=0))

    check(run(case, name="distance_mw_mile", denominator=denominator), case, formula)


def priced(d, mw, denominator, flow, everyone=None):
    if denominator == "branch_capacity":
        return mw / d.rating @ d.costs
    if denominator == "share":
        parts = 0.6 * mw @ d.cost / max(((mw if everyone is None else everyone) @ d.cost).sum(), 1e-99)
        parts = parts * (((mw if everyone is None else everyone) @ d.cost).sum() > 0)
    else:
        parts = (
            mw
            @ d.length
            / ((d.rating * d.live if denominator == "system_capacity" else np.abs(flow)) @ d.length)
        )
    return np.outer(parts, d.costs.sum(axis=0))


def mw_mile(case, rule, denominator, **options):
    options |= {"sharing_factor": 3} if rule == "shared" else {}
    options |= {"locational_share": 0.6} if denominator == "share" else {}
    return run(case, name="mw_mile", counterflow=rule, denominator=denominator, **options)


@each("rule", RULES)
@each("denominator", DENOMINATORS)
def test_mw_mile_for_participants(case, rule, denominator):
    def formula(d):
        impacts = {sign: d.side(sign) @ d.generalised(sign).T * d.along for sign in (1, -1)}
        return sum(p * priced(d, counted(impacts[s], rule, 3), denominator, d.flow) for s, p in sides(0.3))

    check(mw_mile(case, rule, denominator, users="participants", load_share=0.3), case, formula)


@each("rule", RULES)
@each("denominator", DENOMINATORS)
@each("together", [False, True])
def test_mw_mile_for_transactions(case, rule, denominator, together):
    # As they stand, the two relieve more than they load, which leaves nothing to split.
    for deal in case["transactions"] if (rule, denominator) == ("net", "share") else ():
        deal["injections"], deal["withdrawals"] = deal["withdrawals"], deal["injections"]

    def formula(d):
        flows = d.flow + d.deals @ d.ptdf.T
        if not together:
            return priced(d, counted(np.abs(flows) - d.size, rule, 3), denominator, flows)
        flow = d.flow + d.ptdf @ d.deals.sum(axis=0)
        joint = (np.abs(flow) - d.size)[None]
        absolute, ruled = (
            priced(d, counted(joint, r, 3), denominator, flow, counted(joint, rule, 3))
            for r in ("absolute", rule)
        )
        weight = {"branch_capacity": d.cost / d.rating, "share": d.cost}.get(denominator, d.length)
        relief = np.maximum(d.size - np.abs(flows), 0) @ weight
        return np.outer((moved(d) > 0) / 2, absolute) - np.outer(relief / relief.sum(), absolute - ruled)

    check(mw_mile(case, rule, denominator, simultaneous=together), case, formula, with_transactions=False)


@each("residual", ["postage_stamp", "net_postage_stamp", "owner_area", "asset_users"])
@each("split", ["mw", "equal"])
def test_residuals(case, residual, split):
    def formula(d):
        earned = d.earned("used_capacity")
        left = d.costs - earned
        if residual == "asset_users":
            users = {s: d.traced(s) * (d.size > 0) for s in (1, -1)}
            users = {s: (part > 1e-9) * 1.0 if split == "equal" else part for s, part in users.items()}
            return (
                d.traced(1) @ earned
                + sum(p * divide(users[s], users[s].sum(axis=0)) for s, p in sides(0.4)) @ left
            )
        parts = d.stamp(0.4, residual == "net_postage_stamp", split == "equal", residual == "owner_area")
        pays = np.eye(5)[d.home_area] if residual == "owner_area" else 1
        return d.traced(1) @ earned + np.outer(parts, left.sum(axis=0)) * pays

    options = {"residual": residual, "residual_split": split, "residual_load_share": 0.4}
    check(run(case, name="average_participation", cost_basis="used_capacity", **options), case, formula)


def test_table_of_factors(case):
    d, rows = Dense(case, 1), list(run(case).table("factors", 1).rows())
    near = d.island[d.a, None] == d.island
    ptdf = d.ptdf - d.ptdf[:, 12 * d.island]
    middle = (ptdf[np.arange(27), d.a] + ptdf[np.arange(27), d.b]) / 2
    expected = np.array([ptdf, ptdf - near * middle[:, None], d.generalised(1), d.generalised(-1)])
    assert len(rows) == 26 * 15
    for _, branch, bus, *factors in rows:
        assert factors == pytest.approx(expected[:, int(branch[1:]), int(bus[1:])], abs=1e-9)
