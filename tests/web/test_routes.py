import pytest

from tests.web.support import CASES, QUOTED, Report, chain


def test_reports_are_served_under_a_policy_that_allows_no_script(sqlite_client):
    run = sqlite_client.post("/v1/runs", json={"network": chain()}).json()
    for path, query, shown in (
        (f"/v1/runs/{run['id']}/report", {}, f"Run {run['id']}"),
        (f"/v1/runs/{run['id']}/breakdown", {"participant": QUOTED}, "Bill 3,300.00 EUR"),
        ("/v1/studies/example/report", {}, "The runs behind the figures"),
    ):
        reply = sqlite_client.get(path, params=query)
        assert shown in Report(reply.text).text
        assert reply.headers["content-security-policy"].startswith("default-src 'none'")
        assert "script-src" not in reply.headers["content-security-policy"]
    assert "unsafe" not in sqlite_client.get("/").headers["content-security-policy"]


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/v1/runs/absent/report", 404),
        ("/v1/studies/absent/report", 404),
        ("/v1/examples/absent", 404),
        ("/v1/runs/example/report?every_periods=true", 422),
        ("/v1/runs/example/breakdown?participant=absent", 422),
        ("/v1/runs/example/breakdown?participant=G1&kind=load", 422),
        ("/v1/runs/example/breakdown?participant=G1&period=1", 422),
    ],
)
def test_what_is_absent_is_a_problem(sqlite_client, path, status):
    reply = sqlite_client.get(path)
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json")


def test_every_shipped_case_is_an_example(sqlite_client):
    assert [row["name"] for row in sqlite_client.get("/v1/examples").json()["rows"]] == list(CASES)
    assert sqlite_client.get("/v1/examples/study-ftr").json()["request"] == CASES["study-ftr"]["request"]
