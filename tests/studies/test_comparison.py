from app.grid.opf.dc_opf import DcOpf
from tests.studies.support import by, codes, deal, edited, pointers_before_any_run, study, two_areas

METHODS = [
    {"name": "nodal_tracing"},
    {"name": "average_participation", "cost_basis": "used_capacity"},
    {"name": "postage_stamp", "load_share": 0.5},
]


def test_one_dispatch_is_billed_three_ways(monkeypatch):
    solved, solve = [], DcOpf.solve
    monkeypatch.setattr(DcOpf, "solve", lambda self, given: solved.append(given.index) or solve(self, given))
    result = study("comparison", two_areas(), {"methods": METHODS}).result
    assert solved == [0]
    # The lines cost 100, 200 and 100 an hour, and are used to a half, in full and to three quarters.
    assert by(result.methods, "method", "total unrecovered recovered_share loads") == {
        "nodal_tracing": (1100, 0, None, 0),
        "average_participation": (325, 75, 0.8125, 0),
        "postage_stamp": (400, 0, 1, 200),
    }
    assert [float(row.amount) for row in result.bills if row.participant == "GN"] == [900, 275, 100]
    assert by(result.ranges, "participant", "lowest highest spread")["LS"] == (0, 150, 150)
    assert by(result.incomes, "owner method", "amount")["South", "average_participation"] == (175,)


def test_labels_name_the_runs():
    twice = {"methods": [{}, {"load_share": 1}]}
    assert list(study("comparison", two_areas(), twice).runs) == ["nodal_tracing", "nodal_tracing_2"]
    assert list(study("comparison", two_areas(), {**twice, "labels": ["G", "L"]}).runs) == ["G", "L"]


def test_methods_for_transactions_have_their_own_dispatch_and_ranking():
    methods = [{"name": "contract_path"}, {"name": "nodal_tracing"}, {"name": "postage_stamp"}]
    studied = study("comparison", two_areas(), {"methods": methods}, transactions=[deal("T", "N1", "S2", 20)])
    assert [run.result.dispatch_cost for run in studied.runs.values()] == [7000, 7120, 7000]
    assert by(studied.result.ranges, "participant dispatch", "lowest highest")[
        "T", "without_transactions"
    ] == (20, 50)
    assert studied.result.dispatches_solved == 2 and "two_dispatches" in codes(studied)


def test_a_method_of_the_request_that_is_left_out_is_mentioned():
    assert "method_not_compared" in codes(
        study("comparison", two_areas(), {"methods": METHODS}, method={"load_share": 1})
    )


def test_every_method_is_checked_before_any_runs():
    network = edited(two_areas(), "branches", "N1-N2", annual_cost=None)
    options = {"methods": [*METHODS, {"name": "nodal_tracing", "allocate_losses": True}], "labels": ["one"]}
    assert pointers_before_any_run("comparison", network, options) == {
        "/network/branches/0/annual_cost",
        "/options/methods/3/allocate_losses",
        "/options/labels",
    }
