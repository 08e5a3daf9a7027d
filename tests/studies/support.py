"""Small networks whose figures can be worked out on paper.

In `two_areas`, GN at N1 costs 10 + 0.05·MW at the margin and GS at S1 15 + 0.05·MW. LN takes 100 MW at N2 and LS
300 MW at S2. The buses stand in a row, N1 N2 S1 S2, and the tie N2-S1 is rated 100 MW.
"""

import pytest

from app.domain.errors import InputError
from app.studies.memory import MemoryRunner, run_study
from app.studies.parts.examples import four_bus_ring, two_areas

__all__ = ["four_bus_ring", "two_areas"]

START = "2026-01-01T00:00:00Z"
AN_HOUR_LATER = "2026-01-01T01:00:00Z"


def study(kind, network, options=None, **request):
    return run_study(kind, {"network": network, "options": options, **request})


def result_of(kind, network, options=None, **request):
    return study(kind, network, options, **request).result


def refusal(kind, network, options=None, error=InputError, **request):
    with pytest.raises(error) as caught:
        study(kind, network, options, **request)
    return caught.value


def pointers_before_any_run(kind, network, options=None, **request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(MemoryRunner, "run", lambda *_: pytest.fail("a run was solved"))
        return {fault.pointer for fault in refusal(kind, network, options, **request).faults}


def edited(network, table, element_id, **fields):
    rows = [{**row, **fields} if row["id"] == element_id else row for row in network[table]]
    return {**network, table: rows}


def extended(network, **tables):
    return {**network, **{table: [*network[table], *rows] for table, rows in tables.items()}}


def line(tail, head, **fields):
    return {"id": f"{tail}-{head}", "from_bus": tail, "to_bus": head, "x_pu": 0.1, **fields}


def unit(name, bus, linear, p_max_mw=500):
    return {"id": name, "bus": bus, "p_max_mw": p_max_mw, "cost": {"linear": linear}}


def load(name, bus, p_mw):
    return {"id": name, "bus": bus, "p_mw": p_mw}


def deal(name, source, sink, mw):
    return {"id": name, "injections": {source: mw}, "withdrawals": {sink: mw}}


def border(*ties, load_mw=100):
    """Generator g at bus 1 of area A costs 10, and h at bus 2 of area B 50. Load d is at bus 2."""
    return {
        "buses": [{"id": "1", "area": "A"}, {"id": "2", "area": "B"}],
        "branches": list(ties),
        "generators": [unit("g", "1", 10, 200), unit("h", "2", 50, 200)],
        "loads": [load("d", "2", load_mw)],
    }


def figures(row, names):
    """The named fields as floats, which compare equal to the same decimals typed in a test."""
    return tuple(None if (value := getattr(row, name)) is None else float(value) for name in names.split())


def by(rows, key, names):
    return {
        getattr(row, key) if " " not in key else tuple(getattr(row, k) for k in key.split()): figures(
            row, names
        )
        for row in rows
    }


def paid(payments):
    return sorted((p.payer, p.payee, float(p.amount)) for p in payments)


def codes(studied):
    return {notice.code for notice in studied.warnings}
