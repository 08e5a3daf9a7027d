import pytest

from app.studies.memory import run_study
from app.studies.registry import STUDIES
from tests.services.support import QUEUED, ended
from tests.studies.round_networks import OPTIONS, changes, round_request
from tests.studies.support import border, line


@pytest.mark.parametrize("kind", STUDIES)
def test_the_runs_of_a_study_with_outages_are_stored_and_replay(sqlite_client, kind):
    request = {**round_request(1), "options": OPTIONS[kind]}
    request["dispatch"] |= {"hours": [1, 2, 3], "contingencies": "n-1"}
    for _, element, field, values in changes(1):
        request["dispatch"].setdefault(field, {})[element] = values
    study = sqlite_client.post(f"/v1/studies/{kind}", json=request).json()
    assert study["result"] == run_study(kind, request).result.model_dump(mode="json", by_alias=True)
    assert sqlite_client.get(f"/v1/studies/{study['id']}/report").status_code == 200
    for run_id in study["runs"].values():
        assert sqlite_client.post(f"/v1/runs/{run_id}/replay").json()["identical"]
        assert sqlite_client.get(f"/v1/runs/{run_id}/report").status_code == 200


def test_a_study_names_the_periods_without_a_solution_in_every_chunk(sqlite_client):
    scale = [9 if period in (3, 200) else 1 for period in range(201)]
    request = {"network": border(line("1", "2")), "dispatch": {"hours": [1] * 201, "load_scale": scale}}
    study = ended(sqlite_client, sqlite_client.post("/v1/studies/congestion", json=request, headers=QUEUED))
    assert "2 periods have no solution: 3, 200" in str(study["error"])


def test_holdings_follow_each_periods_rating(sqlite_client):
    request = {
        "network": border(line("1", "2", annual_cost=8760 * 60, owners={"X": 1})),
        "dispatch": {"hours": [1, 1], "rating_mw": {"1-2": [200, 50]}},
        "method": {"name": "average_participation", "cost_basis": "used_capacity"},
    }
    run_id = sqlite_client.post("/v1/runs", json=request).json()["id"]
    rows = sqlite_client.get(f"/v1/runs/{run_id}/holdings").json()["rows"]
    assert [(row["flow_mw"], row["branch_amount"]) for row in rows] == [
        pytest.approx((100, 30)),
        pytest.approx((50, 60)),
    ]
