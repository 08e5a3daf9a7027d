"""The papers' formulas in plain dense NumPy, on a request as typed. Nothing here comes from the product."""

import numpy as np
import pytest

OWNERS = ["A", "B", "C", "D", "Merchant"]


def divide(a, b):
    return np.where(np.abs(b) > 1e-9, a / np.where(np.abs(b) > 1e-9, b, 1), 0)


def sides(load_share):
    return [(1, 1 - load_share), (-1, load_share)]


def counted(impact, rule, factor=2):
    against = {"absolute": 1, "positive": 0, "net": -1, "shared": 1 / factor}[rule]
    return np.maximum(impact, 0) + against * np.maximum(-impact, 0)


def mix(own, start, end, mw):
    """Participants × nodes, by Zhao eq. 3.13 to 3.17."""
    brought = np.zeros((own.shape[1],) * 2)
    np.add.at(brought, (end, start), mw)
    through = own.sum(axis=0) + brought.sum(axis=1)
    upstream = np.eye(len(through)) - divide(brought, through)
    return divide(np.linalg.inv(upstream) @ own.T, through[:, None]).T


class Dense:
    """One period of a `meshed` request. `power` is participants × buses, with the areas as empty rows."""

    def __init__(self, request, period, with_transactions=True):
        network, dispatch, deals = request["network"], request["dispatch"], request["transactions"]
        self.branches, self.buses, self.period = network["branches"], network["buses"], period
        units = network["generators"] + network["loads"]
        self.ids = [row["id"] for row in units + deals] + OWNERS[:4]
        self.hours = dispatch["hours"][period]
        self.price = np.array([dispatch["price"][bus["id"]][period] for bus in self.buses])
        self.power, self.deals = np.zeros((2, len(self.ids), 15))
        for row, unit in enumerate(units):
            sign = 1 if unit["id"][0] == "G" else -1
            self.power[row, int(unit["bus"][1:])] = sign * dispatch["p_mw"][unit["id"]][period]
        for row, deal in enumerate(deals, len(units)):
            for sign, side in ((1, "injections"), (-1, "withdrawals")):
                for bus, mw in deal[side].items():
                    self.deals[row, int(bus[1:])] = sign * np.broadcast_to(mw, 2)[period]
        self.power += self.deals * with_transactions
        self.home_area = np.array([int(u["bus"][1:]) // 4 for u in units] + [0, 2, 0, 1, 2, 3])

        self.a, self.b = (
            np.array([int(b[end][1:]) for b in self.branches]) for end in ("from_bus", "to_bus")
        )
        self.area, self.island = np.arange(15) // 4, np.arange(15) // 12
        self.tie, self.live = self.area[self.a] != self.area[self.b], self.column("in_service", True)
        self.incidence = np.eye(15)[self.a] - np.eye(15)[self.b]
        self.ac = self.live & (self.column("kind", "ac") == "ac")
        self.ptdf = self.ptdf_over(self.ac)
        self.fixed = self.column("flow_mw") - self.ac * 100 * np.radians(
            self.column("shift_deg")
        ) / self.column("x_pu")
        self.net = self.power.sum(axis=0) - [bus.get("shunt_mw", 0) for bus in self.buses]
        self.flow = self.ptdf @ (self.net - self.incidence.T @ self.fixed) + self.fixed
        self.size, self.along = np.abs(self.flow), np.sign(self.flow)
        self.sender, self.receiver = np.where(self.flow >= 0, (self.a, self.b), (self.b, self.a))
        self.cost = self.column("annual_cost") * self.hours / 8760
        self.rating, self.length = self.column("rating_mw"), self.column("length_km")
        self.owned = (np.eye(5)[self.area[self.a]] + np.eye(5)[self.area[self.b]]) / 2
        for row, branch in enumerate(self.branches):
            if "owners" in branch:
                self.owned[row] = [branch["owners"].get(owner, 0) for owner in OWNERS]
        self.costs = self.cost[:, None] * self.owned

    def column(self, name, default=0):
        return np.array([branch.get(name, default) for branch in self.branches])

    def ptdf_over(self, closed):
        flows = (closed / self.column("x_pu"))[:, None] * self.incidence
        return flows @ np.linalg.pinv(self.incidence.T @ flows, 1e-10)

    def side(self, sign):
        return np.maximum(sign * self.power, 0)

    def earned(self, cost_basis="rate", rate_per_mwh=1, utilisation_threshold=0):
        """Branches × owners."""
        if cost_basis == "rate":
            rate = np.array(
                [[b.get("rate_per_mwh", r) for r in [2] + [rate_per_mwh] * 4] for b in self.branches]
            )
            return rate * self.owned * self.size[:, None] * self.hours
        used = self.size / self.rating
        full = {
            "full_cost": True,
            "used_capacity": False,
            "by_branch": self.column("cost_basis") == "full_cost",
            "by_utilisation": used >= utilisation_threshold,
        }[cost_basis]
        return self.costs * np.where(full, self.size > 0, used)[:, None]

    def ends(self, sign):
        return (self.sender, self.receiver)[::sign]

    def netted(self, sign, node):
        gross = self.side(sign) @ np.eye(node.max() + 1)[node]
        return gross * divide(
            np.maximum(np.bincount(node, sign * self.power.sum(axis=0)), 0), gross.sum(axis=0)
        )

    def traced(self, sign, net_at_bus=False):
        """Participants × branches."""
        own = self.netted(sign, np.arange(15)) if net_at_bus else self.side(sign)
        return mix(own, *self.ends(sign), self.size)[:, self.ends(sign)[0]]

    def generalised(self, sign):
        """Branches × buses, by Bashian eq. 1 to 3, in the island that the branch draws on or feeds."""
        mw, near = self.side(sign).sum(axis=0), self.island[self.ends(sign)[0], None] == self.island
        return sign * self.ptdf + near * ((self.flow - sign * self.ptdf @ mw) / (near @ mw))[:, None]

    def stamp(self, load_share, net=False, equal=False, within_area=False):
        parts = 0
        for sign, part in sides(load_share):
            mw = self.side(sign)
            if net:
                whole = np.max([np.bincount(self.island, self.side(s).sum(axis=0)) for s in (1, -1)], axis=0)
                mw = mw * (1 - self.side(-sign).sum(axis=0) / whole[self.island])
            mw = (mw.sum(axis=1) > 0) * 1.0 if equal else mw.sum(axis=1)
            parts += (
                part * mw / (np.bincount(self.home_area, mw)[self.home_area] if within_area else mw.sum())
            )
        return parts

    def without_transit(self):
        """Each area's transit, its net flow, and the flows of each area solved again on its own."""
        ties = np.flatnonzero(self.tie)
        exports = np.bincount(self.area[self.sender[ties]], self.size[ties], 4)
        imports = np.bincount(self.area[self.receiver[ties]], self.size[ties], 4)
        transit, net = np.minimum(imports, exports), self.net.copy()
        for tie in ties:
            for bus, sign, whole in ((self.sender[tie], -1, exports), (self.receiver[tie], 1, imports)):
                net[bus] += sign * self.size[tie] * (1 - transit[self.area[bus]] / whole[self.area[bus]])
        return transit, np.abs(exports - imports), self.ptdf_over(self.ac & ~self.tie) @ net


def check(settled, request, formula, with_transactions=True):
    """`formula` gives participants × owners for one period."""
    periods = [Dense(request, period, with_transactions) for period in (0, 1)]
    expected = sum(formula(dense) for dense in periods)
    found = np.zeros_like(expected)
    for charge in settled.result.charges:
        for owner, amount in charge.by_owner.items():
            found[periods[0].ids.index(charge.participant), OWNERS.index(owner)] = amount
    assert np.abs(expected).max() > 1
    assert found == pytest.approx(expected, abs=0.0101)
