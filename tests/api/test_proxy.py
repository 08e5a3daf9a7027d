"""Sub-paths and forwarded headers. All is in process: an address is only what the application is told."""

import logging
import re

import pytest
from fastapi.testclient import TestClient
from pydantic import ValidationError

from app.services.links import link
from app.services.settings import Settings
from tests.api.test_access import examples
from tests.api.test_openapi import example_of
from tests.services.billing.support import NETWORK, billed, made, new_key
from tests.services.support import sql


def test_every_address_in_an_answer_has_the_prefix(make_client):
    http, found = make_client(root_path="toll/"), []
    document = http.get("/toll/openapi.json").json()
    assert document["servers"] == [{"url": "/toll"}]
    for template, operations in document["paths"].items():
        for verb, operation in operations.items():
            body = {}
            if "requestBody" in operation:
                media_type, content = next(iter(operation["requestBody"]["content"].items()))
                body = {"json" if media_type == "application/json" else "content": example_of(content)}
            url = "/toll" + template.format(**examples(operation, "path"))
            reply = http.request(verb, url, params=examples(operation, "query"), **body)
            assert reply.is_success, f"{verb} {template}: {reply.text}"
            addresses = re.findall(r'(?:url":|href=|src=)"(/[^"]*)"', reply.text)
            found += [(template, address) for address in addresses + reply.headers.get_list("location")]
    assert len(found) > 20
    assert {template for template, address in found if not address.startswith("/toll/v1/")} == set()


def link_in_worker(_):
    return link("/v1")


def test_the_prefix_is_the_requests_own_and_reaches_the_workers(sqlite_client):
    http, service = sqlite_client, sqlite_client.app.state.service
    http.app.add_api_route("/link", lambda: service.in_worker(link_in_worker), include_in_schema=False)
    for prefix, expected in [
        ("/a/b/", "/a/b/v1"),
        ("/Gr%C3%BCn", "/Gr%C3%BCn/v1"),
        *((bad, "/v1") for bad in ("", "/", "//other.example", "https://other.example", "/a/../b", '/"><b>')),
    ]:
        assert http.get("/link", headers={"X-Forwarded-Prefix": prefix}).json() == expected
    assert "servers" not in http.get("/openapi.json").json()


@pytest.mark.parametrize("prefix", ["/toll", "/v1", "/static", "/docs/assets"])
def test_no_prefix_opens_a_route(sqlite_client, prefix):
    party, auditor = new_key(sqlite_client, "party", "Town")[1], new_key(sqlite_client, "auditor")[1]
    for path in ("/v1/runs", f"{prefix}/v1/runs"):
        replies = [
            sqlite_client.get(path, headers=key | {"X-Forwarded-Prefix": prefix})
            for key in ({}, party, auditor)
        ]
        assert [reply.status_code for reply in replies] == [401, 403, 200], path
        assert replies[2].headers["cache-control"] == "no-store"


@pytest.mark.parametrize(
    ("peer", "headers", "client", "site"),
    [
        ("10.0.0.1", {"X-Forwarded-For": "192.0.2.1, 192.0.2.2:70, 10.0.0.9"}, "192.0.2.2", "http://inner/p"),
        (
            "10.0.0.1",
            {"X-Forwarded-Proto": "https", "X-Forwarded-Host": "a.example"},
            "10.0.0.1",
            "https://a.example/p",
        ),
        ("10.0.0.1", {"X-Forwarded-Proto": "ftp", "X-Forwarded-Host": "a/b"}, "10.0.0.1", "http://inner/p"),
        (
            "10.0.0.1",
            {
                "Forwarded": 'for=192.0.2.1;host=b, For="[2001:db8::1]:47";proto=https;host="a:8", for=10.0.0.9'
            },
            "2001:db8::1",
            "https://a:8/p",
        ),
        ("10.0.0.1", {"Forwarded": 'for="192.0.2.1, for=192.0.2.2'}, "192.0.2.2", "http://inner/p"),
        ("10.0.0.1", {"Forwarded": "for=_hidden"}, "unknown", "http://inner/p"),
        (
            "192.0.2.9",
            {"X-Forwarded-For": "192.0.2.1", "Forwarded": "proto=https;host=a"},
            "192.0.2.9",
            "http://inner",
        ),
    ],
)
def test_only_a_trusted_proxy_is_believed(make_client, caplog, peer, headers, client, site):
    own = make_client(trusted_proxies="10.0.0.0/8")
    headers = headers | new_key(own, "auditor")[1] | {"X-Forwarded-Prefix": "/p"}
    http = TestClient(own.app, "http://inner", client=(peer, 1), follow_redirects=False)
    with caplog.at_level(logging.INFO, "app.api.observing"):
        assert http.get("/v1/runs/?limit=1", headers=headers).headers["location"] == f"{site}/v1/runs?limit=1"
    assert caplog.records[-1].fields["client"] == client


def test_the_rate_limit_counts_each_real_client(make_client):
    http = make_client(max_requests_per_minute=1, allow_open_access=True, root_path="/toll")
    chains = ("192.0.2.1", "192.0.2.2", "192.0.2.3, 192.0.2.1")
    assert [http.get("/v1/caller", headers={"X-Forwarded-For": c}).status_code for c in chains] == [
        200,
        200,
        429,
    ]
    for probe in ("/healthz", "/toll/healthz", "/readyz", "/toll/readyz"):
        reply = http.head(probe, headers={"X-Forwarded-For": "192.0.2.1"})
        assert (reply.status_code, reply.content) == (200, b"")


@pytest.mark.parametrize("trusted", ["127.0.0.1", "none", "*"])
def test_without_keys_a_forwarded_remote_client_is_not_local(make_client, trusted):
    http = make_client(trusted_proxies=trusted)
    for headers, status in [
        ({"X-Forwarded-For": "192.0.2.1"}, 403),
        ({"X-Forwarded-For": "127.0.0.1, 192.0.2.1"}, 403),
        ({"X-Forwarded-For": "127.0.0.1", "Forwarded": "for=192.0.2.1"}, 403),
        ({"X-Real-IP": "192.0.2.1"}, 403),
        ({"Forwarded": "for=unknown"}, 403),
        ({"Host": "other.example", "X-Forwarded-Host": "localhost"}, 403),
        ({"X-Forwarded-Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"X-Forwarded-For": "127.0.0.1", "Forwarded": 'for="[::1]:5"'}, 200),
    ]:
        assert http.get("/v1/runs", headers=headers).status_code == status, headers


@pytest.mark.parametrize("setting", [{"root_path": "https://a.example/b"}, {"trusted_proxies": "proxy"}])
def test_a_bad_setting_is_refused(setting):
    with pytest.raises(ValidationError, match=next(iter(setting))):
        Settings(**setting)


def test_what_is_stored_holds_no_prefix(sqlite_client):
    sqlite_client.headers["X-Forwarded-Prefix"] = "/toll"
    cycle = billed(sqlite_client)[0].removeprefix("/toll")
    del sqlite_client.headers["X-Forwarded-Prefix"]
    statement = sqlite_client.get(f"{cycle}/revisions/1/statements/Town").json()
    assert statement["runs"][0]["charges_url"].startswith("/v1/")


def test_a_quoted_idempotency_key_is_the_bare_one(client, database_url):
    def post(key, **changes):
        return client.post("/v1/networks", json=NETWORK | changes, headers={"Idempotency-Key": key})

    for bare, quoted in [("k", '"k"'), ('a"b\\', r'"a\"b\\"'), ("x" * 255, f'"{"x" * 255}"')]:
        assert made(post(quoted))["id"] == made(post(bare))["id"] == made(post(quoted))["id"]
    assert [post(key, name="Other").status_code for key in ('"k"', "x" * 256, '"k')] == [422, 422, 201]

    # Release 0.1.0 stored a key with its quotes.
    first = made(post("old"))["id"]
    sql(database_url, """UPDATE idempotency_keys SET key = '"old"' WHERE key = 'old'""")
    assert [made(post(key))["id"] for key in ('"old"', "old")] == [first, first]
    assert post('"old"', name="Other").status_code == 422


def test_the_probes_take_head_without_a_key(make_client):
    http = make_client(require_keys=True)
    paths = ("/healthz", "/readyz", "/v1/runs")
    assert [http.head(path).status_code for path in paths] == [200, 200, 401]
