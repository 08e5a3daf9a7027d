"""The interface limits of a case: `mpc.if.map` and `mpc.if.lims`."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from app.formats.matpower.values import Matrix, Value
from app.formats.planning import Draft, limit, present


def add_interfaces(fields: Mapping[str, Value], draft: Draft) -> bool:
    """False if the tables are not there or not sound, and so are left out whole."""
    members, limits = fields.get("if.map"), fields.get("if.lims")
    if not (isinstance(members, Matrix) and isinstance(limits, Matrix)):
        return False
    if (members.values.shape[1:], limits.values.shape[1:]) != ((2,), (3,)):
        return False
    branches = {branch["id"] for branch in draft.branches}
    weights: defaultdict[float, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for number, signed_row in members.values.tolist():
        if (branch := f"B{abs(signed_row):.15g}") not in branches:
            return False
        weights[number][branch] += float(np.sign(signed_row))
    interfaces = {
        f"IF{number:.15g}": present(
            branches=dict(weights[number]), min_mw=limit(low_mw), max_mw=limit(high_mw)
        )
        for number, low_mw, high_mw in limits.values.tolist()
        if number in weights and low_mw <= high_mw
    }
    if len(interfaces) != len(limits.values):
        return False
    draft.interfaces = [{"id": name, **interface} for name, interface in interfaces.items()]
    return True
