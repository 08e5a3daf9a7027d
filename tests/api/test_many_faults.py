"""The search for faults ends early and says so, whatever the shape of the input."""

import json
import tracemalloc
from typing import Annotated

import pytest
from pydantic import AfterValidator

from app.case import Case
from app.domain.errors import InputError
from app.domain.fields import Id, Model, Number
from app.domain.parsing import parse
from tests.services.billing.support import NETWORK, START, made, open_cycle

MANY = range(20_000)
STOPPED = "reading stopped at 500 faults"
FAULTY = {
    "empty objects": {"network": NETWORK | {"branches": [{} for _ in MANY]}},
    "unknown fields": {"network": NETWORK | {f"k{n}": 0 for n in MANY}},
    "dangling references": {"network": NETWORK | {"loads": [{"id": n, "bus": f"x{n}"} for n in range(2000)]}},
    "repeated ids": {"network": NETWORK | {"buses": [{"id": 1}] * 2000}},
    "wrong types": {"dispatch": {"hours": ["" for _ in MANY]}},
    "wrong series": {"dispatch": {"p_mw": {f"L{n}": "" for n in MANY}}},
    "unknown series": {"dispatch": {"p_mw": {f"x{n}": 1 for n in MANY}}},
    "nested": {
        "ownerships": [{"branch_owners": {f"b{n}": dict.fromkeys("abcdefgh", "") for n in range(99)}}] * 99
    },
    "long id": {"network": NETWORK | {"loads": [{"id": "x" * 200_000} | {f"k{n}": 0 for n in range(600)}]}},
}


def assert_stopped(reply):
    problem = reply.json()
    assert (reply.status_code, problem["stopped_at"], problem["errors"][-1]["message"]) == (422, 500, STOPPED)
    assert STOPPED in problem["detail"]
    assert sum(fault.get("count", 1) for fault in problem["errors"][:-1]) == 500
    assert len(reply.content) < 200_000


def test_every_kind_of_request_stops_at_500_faults(sqlite_client):
    http = sqlite_client
    for body in FAULTY.values():
        assert_stopped(http.post("/v1/runs", json={"network": NETWORK} | body))
    assert_stopped(http.post("/v1/studies/congestion", json=FAULTY["empty objects"]))
    run_ids = [f"r{n}" for n in MANY]
    assert_stopped(http.post(f"{open_cycle(http)}/revisions", json={"run_ids": run_ids, "stage": "final"}))
    assert_stopped(http.get("/v1/runs?" + "&".join(f"q{n}" for n in range(2000))))
    assert_stopped(http.post("/v1/networks", content="{" + '"a":0,' * 2000 + '"a":0}'))
    assert_stopped(http.post("/v1/networks", content="function mpc = c\nmpc.bus = [1];\n" + "f(1);\n" * 2000))
    network = f"/v1/networks/{made(http.post('/v1/networks', json=NETWORK))['id']}"
    assert_stopped(http.post(f"{network}/attributes", json={"branches": [{"id": n} for n in range(2000)]}))
    areas = {f"x{n}": "A" for n in MANY}
    assert_stopped(http.post(f"{network}/ownerships", json={"valid_from": START, "bus_areas": areas}))


def test_the_command_says_that_it_stopped(gridtoll, tmp_path):
    (file := tmp_path / "case.json").write_text(json.dumps(FAULTY["empty objects"]))
    done = gridtoll("run", file)
    assert (done.returncode, done.stderr.splitlines()[-1].endswith(STOPPED)) == (1, True)


@pytest.mark.parametrize("name", ["empty objects", "wrong types", "nested", "long id"])
def test_faults_take_little_memory(name):
    raw = {"network": NETWORK} | FAULTY[name]
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            parse(Case, raw)
        assert tracemalloc.get_traced_memory()[1] < 6e6
    finally:
        tracemalloc.stop()


def test_validation_ends_early_and_sees_valid_entries_once():
    seen = []

    class Readings(Model):
        by_id: dict[Id, Annotated[Number, AfterValidator(lambda mw: seen.append(mw) or mw)]]

    valid = {str(n): float(n) for n in range(1000)}
    assert list(parse(Readings, {"by_id": valid}).by_id.items()) == list(valid.items())
    assert seen == list(valid.values())
    with pytest.raises(InputError):
        parse(Readings, {"by_id": {f"x{n}": "" for n in range(2000)} | valid})
    assert len(seen) == 1000


@pytest.mark.parametrize("count", [40, 500])
def test_up_to_500_faults_are_all_told_each_at_its_place(count):
    places = range(9, 10 * count, 10)
    hours = [0 if place in places else 1 for place in range(10 * count)]
    with pytest.raises(InputError) as refusal:
        parse(Case, {"network": NETWORK, "dispatch": {"hours": hours}})
    assert [fault.pointer for fault in refusal.value.faults] == [f"/dispatch/hours/{n}" for n in places]


def test_a_long_key_is_not_repeated_for_each_fault_under_it(sqlite_client):
    change = {"valid_from": START, "branch_owners": {"x" * 100_000: dict.fromkeys("abcdefgh", "")}}
    reply = sqlite_client.post("/v1/runs", json={"network": NETWORK, "ownerships": [change]})
    assert "a key is longer than 1,000 characters" in reply.json()["detail"]
    assert "stopped_at" not in reply.json()
