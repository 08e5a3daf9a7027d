"""RTS-GMLC from its own files, against PLEXOS's published solution."""

import argparse
import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

from app.cli.reading import add_input_flags, read_input
from tests.engine.round_grids import largest_gap, old_id, paid, renamed, settled
from tests.services.billing.support import made
from tests.services.networks.support import added, refusal, run, upload

FOLDER = Path(__file__).parents[4] / "shared" / "data" / "rts-gmlc"
KINDS = ("wind", "pv", "rtpv", "hydro")
needs_files = pytest.mark.skipif(not FOLDER.is_dir(), reason="the RTS-GMLC files are not part of the project")


@needs_files
def test_two_weeks_of_july(sqlite_client):
    http, flows = sqlite_client, (FOLDER / "plexos/flow.csv").read_text()
    network = made(http.post("/v1/networks", content=(FOLDER / "RTS_GMLC.m").read_bytes()))

    def only(**columns):
        return {"columns": json.dumps(columns), "other_columns": "ignore"}

    for name, options in {
        "DAY_AHEAD_regional_Load.csv": {},
        "plexos/generation.csv": {"put_in_service": True},
        "plexos/price.csv": {"quantity": "price"},
        "plexos/flow.csv": {"quantity": "flow_mw", **only(**{"113_316_1": "DC1"})},
        "branch.csv": {"route": "attributes", **only(UID="name", Length="length_km [miles]")},
        "bus.csv": {"route": "attributes", **only(lat="latitude", lng="longitude")},
    }.items():
        network = added(http, network, (FOLDER / name).read_bytes(), **options)
    assert "partly as ids" in refusal(upload(http, network, flows, quantity="flow_mw", correct=True))

    found = run(http, network, window={"start": "2020-07-05T00:00Z", "end": "2020-07-19T00:00Z"})
    assert (found["mode"], found["result"]["merchandising_surplus"]) == ("dc_power_flow", "208206.82")
    assert list(found["result"]["settlement"]) == ["1", "2", "3"]
    elements = http.get(f"/v1/networks/{network['id']}").json()["network"]
    assert (elements["branches"][1]["length_km"], elements["buses"][0]["latitude"]) == (
        pytest.approx(88.51392),
        33.3961032628,
    )
    names = {branch["id"]: branch.get("name") for branch in elements["branches"]}
    published = list(csv.DictReader(io.StringIO(flows)))
    ours = csv.DictReader(io.StringIO(http.get(f"/v1/runs/{found['id']}/tables/branches?format=csv").text))
    gaps_mw = [
        abs(float(row["flow_mw"]) - float(published[int(row["period"])][name]))
        for row in ours
        if (name := names[row["branch"]])
    ]
    assert (len(gaps_mw), max(gaps_mw) <= 1.12) == (40_320, True)


@needs_files
def test_the_year_costs_what_it_should_and_its_bills_survive_a_renaming():
    files = ["DAY_AHEAD_regional_Load.csv?quantity=p_mw", *(f"DAY_AHEAD_{kind}.csv" for kind in KINDS)]
    parser = argparse.ArgumentParser()
    add_input_flags(parser)
    flags = ["--put-in-service", "--quantity", "p_max_mw", *(f"--series={FOLDER / name}" for name in files)]
    imported, _ = read_input(parser.parse_args([str(FOLDER / "RTS_GMLC.m"), *flags]))
    request = {
        "network": imported.network.model_dump(mode="json", exclude_none=True),
        "dispatch": imported.dispatch.model_dump(mode="json") | {"relax_minimums": True},
    }
    first, second = settled(request), settled(renamed(request, np.random.default_rng(1)))
    assert float(first.result.dispatch_cost) == pytest.approx(728_988_957.97, rel=1e-9)
    assert largest_gap(paid(first), paid(second, name_of=old_id)) < 0.025
