"""An operator's month on the command line."""

import json

import pytest

from tests.services.networks.support import NETWORK, readings


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {
        "net.json": json.dumps(NETWORK),
        "loads.csv": readings(City=[10, None, 30], Town=[0, 0, 0]),
        "fix.csv": "Zeit,Stadt\n2026-01-15 02:00,36000\n",
        "wind.csv": readings(Wind=[4, 4, 4]),
    }.items():
        (tmp_path / name).write_text(text)


def total(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["result"]["total"]


@pytest.mark.usefixtures("files")
def test_files_with_options_of_their_own_a_correction_and_a_window(gridtoll):
    month = ["run", "net.json", "--quantity", "p_mw", "--series", "loads.csv?gaps=interpolate"]
    fix = ["--series", 'fix.csv?correct=true&unit=kWh&columns={"Stadt":"City"}']
    wind = ["--series", "wind.csv?quantity=p_max_mw&put_in_service"]
    assert total(gridtoll(*month, "--json")) == "60.00"
    assert total(gridtoll(*month, *fix, *wind, "--json")) == "54.00"
    assert (
        total(gridtoll(*month, *fix, "--window", "2026-01-15T01:00", "2026-01-15T03:00Z", "--json"))
        == "56.00"
    )
    assert total(gridtoll(*month, "--dispatch", "load_scale=2", "--json")) == "120.00"
    printed = gridtoll(*month).stdout
    assert (
        printed.index("Total")
        < printed.index("Assumed (default_rate)")
        < printed.index("Assumed (estimated_values)")
    )

    assert gridtoll("convert", "net.json", "month.xlsx", *month[2:]).returncode == 0
    assert total(gridtoll("run", "month.xlsx", "--quantity", "p_mw", *fix, "--json")) == "66.00"
    _, report = json.loads(gridtoll(*month, *fix, "--dry-run").stdout)
    assert report["changes"]["series"] == [
        {"quantity": "p_mw", "id": "City", "values_changed": 1, "change_mwh": 6}
    ]


@pytest.mark.usefixtures("files")
def test_the_balance_tolerance_is_raised_by_a_flag(gridtoll, tmp_path):
    dispatch = {"mode": "metered", "p_mw": {"Hydro": 100, "City": 90, "Town": 0}, "flow_mw": {"B1": 100}}
    request = {"network": NETWORK, "dispatch": dispatch, "method": {"name": "average_participation"}}
    (tmp_path / "metered.json").write_text(json.dumps(request))
    assert "balance_tolerance" in gridtoll("run", "metered.json").stderr
    assert total(gridtoll("run", "metered.json", "--balance-tolerance", "0.2", "--json")) == "100.00"


@pytest.mark.usefixtures("files")
def test_templates_for_a_network_never_overwrite(gridtoll, tmp_path):
    assert gridtoll("template", "costs.csv", "--attributes-for", "net.json").returncode == 0
    assert (tmp_path / "costs.csv").read_text("utf-8-sig").splitlines()[1].startswith("B1,,N,S,")
    assert "exists already" in gridtoll("template", "loads.csv", "--series-for", "net.json").stderr
    assert (
        gridtoll("template", "day.csv", "--series-for", "net.json", "--period-minutes", "30").returncode == 0
    )
    assert len((tmp_path / "day.csv").read_text().splitlines()) == 49


def test_stored_networks_are_listed_and_deleted(gridtoll, sqlite_client):
    network = sqlite_client.post("/v1/networks", json=NETWORK).json()
    assert gridtoll("networks", "list").stdout.splitlines()[1].split("\t")[::2] == [
        network["id"],
        "upload",
        "-",
    ]
    assert [gridtoll("networks", "delete", network["id"]).returncode for _ in range(2)] == [0, 1]
