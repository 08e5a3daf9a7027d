"""One line, on which the bill is 1 for each MWh of the load `City`."""

from datetime import datetime, timedelta

from tests.services.billing.support import made
from tests.services.support import ended

NETWORK = {
    "currency": "EUR",
    "buses": [{"id": "N", "area": "North"}, {"id": "S", "area": "South"}],
    "branches": [{"id": "B1", "from_bus": "N", "to_bus": "S", "x_pu": 0.1, "annual_cost": 876_000}],
    "generators": [
        {"id": "Hydro", "bus": "N", "p_max_mw": 20_000, "cost": {"linear": 10}},
        {"id": "Wind", "bus": "S", "p_max_mw": 50, "cost": {"linear": 0}, "in_service": False},
    ],
    "loads": [{"id": "City", "bus": "S", "p_mw": 100}, {"id": "Town", "bus": "N", "p_mw": 7}],
}


def readings(start="2026-01-15T00:00Z", minutes=60, **series):
    first = datetime.fromisoformat(start)
    rows = (
        [(first + timedelta(minutes=minutes * number)).isoformat(), *("" if v is None else v for v in values)]
        for number, values in enumerate(zip(*series.values(), strict=True))
    )
    return "\n".join(",".join(map(str, row)) for row in [["timestamp", *series], *rows])


def stored(http, network=NETWORK):
    return made(http.post("/v1/networks", json=network))


def upload(http, network, text, route="series", **options):
    defaults = {"quantity": "p_mw"} if route == "series" else {}
    return http.post(f"/v1/networks/{network['id']}/{route}", params=defaults | options, content=text)


def added(http, network, text, route="series", **options):
    return made(upload(http, network, text, route, **options))


def run(http, network, **request):
    reply = http.post("/v1/runs", json={"network_id": network["id"], **request})
    assert reply.is_success, reply.text
    return ended(http, reply)


def refusal(reply):
    assert reply.status_code == 422, reply.text
    return " ".join(error["message"] for error in reply.json()["errors"])


def codes(answer, field="warnings"):
    return {notice["code"] for notice in answer[field]}


def series_of(http, network):
    return http.get(f"/v1/networks/{network['id']}").json()["dispatch"]
