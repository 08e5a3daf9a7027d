"""The linear DC OPF written out in full, with angles of its own for each contingency. It shares no product code."""

import math

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

INF = math.inf


class DenseOpf:
    """Of one period of a request. Variables and rows go by name."""

    def __init__(self, request):
        self.net, self.dispatch = request["network"], request.get("dispatch", {})
        self.bounds, self.cost, self.rows, self.limits = {}, {}, {}, []
        self.branches = [b for b in self.net["branches"] if b.get("in_service", True)]
        self.lines = [b for b in self.branches if b.get("kind") != "hvdc"]
        self.links = [b for b in self.branches if b.get("kind") == "hvdc"]
        self.buses = [bus["id"] for bus in self.net["buses"]]
        self.load = dict.fromkeys(self.buses, 0.0)
        self.enters = {bus: {} for bus in self.buses}
        self._units()
        for link in self.links:
            self._link(link)
        self._flows(None)
        listed = self.dispatch.get("contingencies", [])
        for lost in self.branches:
            if (listed == "n-1" or lost["id"] in listed) and not self.splits(lost):
                self._flows(lost)
        for interface in self.net.get("interfaces", []):
            name = ("interface", interface["id"])
            self.bounds[name] = (interface.get("min_mw", -INF), interface.get("max_mw", INF))
            self.limits.append(name)
            flows = {(None, b["id"]): interface["branches"].get(b["id"], 0) for b in self.branches}
            self.rows[name] = ({name: -1, **flows}, 0)
        area = {bus["id"]: bus.get("area") for bus in self.net["buses"]}
        for name, export_mw in self.dispatch.get("area_exports_mw", {}).items():
            row = {}
            for b in self.branches:
                sign = (area[b["from_bus"]] == name) - (area[b["to_bus"]] == name)
                row[None, b["id"]] = sign * (1 - b.get("loss_share", 0) / 2)
                export_mw += sign * b.get("fixed_loss_mw", 0) / 2
            self.rows["area", name] = (row, export_mw)

    def _units(self):
        for unit in self.net["generators"]:
            self.bounds[unit["id"]] = (unit.get("p_min_mw", 0), unit["p_max_mw"])
            self.cost[unit["id"]], self.enters[unit["bus"]][unit["id"]] = unit["cost"]["linear"], 1
        for load in self.net["loads"]:
            self.load[load["bus"]] += load["p_mw"]
            if value := self.dispatch.get("value_of_lost_load"):
                self.bounds[load["id"]], self.cost[load["id"]] = (0, load["p_mw"]), value
                self.enters[load["bus"]][load["id"]] = 1

    def _two_ways(self, branch, most_mw):
        forward, backward = ("forward", branch["id"]), ("backward", branch["id"])
        self.bounds[forward] = self.bounds[backward] = (0, most_mw)
        self.cost[forward] = self.cost[backward] = branch.get("hurdle_per_mwh", 0)
        self.rows["net", branch["id"]] = ({forward: 1, backward: -1, (None, branch["id"]): -1}, 0)
        return forward, backward

    def _link(self, link):
        forward, backward = self._two_ways(link, link["rating_mw"])
        self.limits += [forward, backward]
        self.bounds[None, link["id"]], arrives = (-INF, INF), 1 - link.get("loss_share", 0)
        self.enters[link["from_bus"]] |= {forward: -1, backward: arrives}
        self.enters[link["to_bus"]] |= {forward: arrives, backward: -1}
        self.load[link["to_bus"]] += link.get("fixed_loss_mw", 0)

    def splits(self, lost):
        graph = np.zeros((len(self.buses),) * 2)
        for b in self.lines:
            graph[self.buses.index(b["from_bus"]), self.buses.index(b["to_bus"])] += b is not lost
        part = connected_components(graph, directed=False)[1]
        return part[self.buses.index(lost["from_bus"])] != part[self.buses.index(lost["to_bus"])]

    def _flows(self, lost):
        state = lost and lost["id"]
        balance = {bus: dict(self.enters[bus]) for bus in self.buses}
        if lost in self.links:
            balance[lost["from_bus"]][None, state], balance[lost["to_bus"]][None, state] = 1, -1
        for b in self.lines:
            if b is lost:
                continue
            flow, rating_mw = (state, b["id"]), b.get("rating_mw", INF)
            rating_mw = b.get("emergency_rating_mw", rating_mw) if lost else rating_mw
            self.bounds[flow] = (-rating_mw, rating_mw)
            self.limits.append(flow)
            angles = [("angle", state, b[end]) for end in ("from_bus", "to_bus")]
            self.bounds |= dict.fromkeys(angles, (-INF, INF))
            row = {flow: b["x_pu"], angles[0]: -1, angles[1]: 1}
            self.rows[flow] = (row, -100 * math.radians(b.get("shift_deg", 0)))
            balance[b["from_bus"]][flow], balance[b["to_bus"]][flow] = -1, 1
            if not lost and b.get("hurdle_per_mwh"):
                self._two_ways(b, INF)
        self.rows |= {("bus", state, bus): (row, self.load[bus]) for bus, row in balance.items()}

    def least(self, cost=None, more_load=None, wider=0.0, at_most=()):
        """Infinite where nothing is feasible. `wider` is a share of every limit; `at_most` has rows and their caps."""
        place = {name: number for number, name in enumerate(self.bounds)}

        def dense(row):
            values = np.zeros(len(place))
            values[[place[name] for name in row]] = list(row.values())
            return values

        sides = [
            side + (more_load or {}).get(key[2], 0) if key[0] == "bus" else side
            for key, (_, side) in self.rows.items()
        ]
        bounds = np.array(list(self.bounds.values()), dtype=float)
        if wider:
            limits = [place[name] for name in self.limits]
            bounds[limits] += np.abs(bounds[limits]) * [-wider, wider]
        found = linprog(
            dense(self.cost if cost is None else cost),
            [dense(row) for row, _ in at_most] or None,
            [cap for _, cap in at_most] or None,
            [dense(row) for row, _ in self.rows.values()],
            sides,
            bounds,
            options={"presolve": False},
        )
        return found.fun if found.success else INF

    def slope(self, buses, step_mw=1e-3):
        """The cost of a MW more at each of the buses at once."""
        return (self.least(more_load=dict.fromkeys(buses, step_mw)) - self.least()) / step_mw
