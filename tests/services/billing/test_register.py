import json

import pytest
from sqlalchemy.exc import IntegrityError

from app.services.billing.parties import unknown_party_notice
from tests.services.billing.register import BRITISH_IBAN, GERMAN_IBAN, ISSUER, entry, register
from tests.services.billing.support import billed, made, new_key
from tests.services.support import row_counts, sql


def test_a_change_of_bank_is_a_version_and_an_entry_in_the_log(client, database_url):
    first = register(client, "A/B", bank={"iban": "de89 3704 0044 0532 0130 00"})
    assert (first["version"], first["bank"]["iban"]) == (1, GERMAN_IBAN)
    assert register(client, "A/B", 19.0, bank={"iban": GERMAN_IBAN}) == first
    assert register(client, "A/B", bank={"iban": BRITISH_IBAN})["version"] == 2
    assert client.get("/v1/parties/A%2FB?version=1").json() == first
    (logged,) = client.get("/v1/audit-log?action=party.bank_changed").json()["rows"]
    assert [logged["details"][side]["bank"]["iban"] for side in ("before", "after")] == [
        GERMAN_IBAN,
        BRITISH_IBAN,
    ]
    with pytest.raises(IntegrityError, match="kept for good"):
        sql(database_url, "DELETE FROM party_versions")

    body, key = entry("Town") | {"party": "Town"}, {"Idempotency-Key": "k"}
    posted = made(client.post("/v1/parties", json=body, headers=key))
    assert made(client.post("/v1/parties", json=body, headers=key)) == posted
    assert client.post("/v1/parties", json=body).status_code == 409
    page = client.get("/v1/parties?limit=1").json()
    assert [(row["party"], row["version"]) for row in page["rows"]] == [("A/B", 2)]
    assert client.get("/v1/parties", params={"cursor": page["next"]}).json() == {
        "rows": [posted],
        "next": None,
    }

    town = new_key(client, "party", "Town")[1]
    paths = ("/v1/parties/Town", "/v1/parties/A%2FB", "/v1/parties", "/v1/issuer")
    assert [client.get(path, headers=town).status_code for path in paths] == [200, 403, 403, 403]
    assert client.put("/v1/parties/Town", json=body, headers=town).status_code == 403


def test_faulty_entries_are_refused_by_field(sqlite_client):
    for path, body, pointer in [
        ("parties/A", {"legal_name": "A", "address": "B"}, "/tax_rate_percent"),
        *(
            ("parties/A", entry("A", rate), "/tax_rate_percent")
            for rate in (-1, 101, "NaN", None, True, "1e-9")
        ),
        ("parties/A", entry("A", bank={"iban": "DE89370400440532031000"}), "/bank/iban"),
        ("parties/A", entry("A", bank={"bic": "COBADEFF"}), "/bank"),
        ("parties/A", entry("A", legal_name=" "), "/legal_name"),
        ("parties/A", entry("A") | {"party": "B"}, "/party"),
        ("issuer", ISSUER | {"number_prefix": "GT2026"}, "/number_prefix"),
        ("issuer", ISSUER | {"time_zone": "Europe"}, "/time_zone"),
    ]:
        reply = sqlite_client.put(f"/v1/{path}", json=body)
        assert (reply.status_code, [fault["pointer"] for fault in reply.json()["errors"]]) == (422, [pointer])


def test_a_tab_in_a_name_is_refused_in_plain_words(sqlite_client):
    reply = sqlite_client.put("/v1/parties/A", json=entry("A", legal_name="A\tB"))
    assert reply.json()["errors"][0]["message"].startswith("legal_name: it holds a control character")


def test_the_examples_store_nothing(sqlite_client, sqlite_url):
    paths = sqlite_client.get("/openapi.json").json()["paths"]
    routes = {"/v1/issuer": "put", "/v1/parties/{party}": "put", "/v1/parties": "post"}
    for path, verb in (routes | {"/v1/invoice-numbers/skips": "post"}).items():
        body = paths[path][verb]["requestBody"]["content"]["application/json"]["example"]
        assert (
            sqlite_client.request(verb, path.format(party="example"), json=body).json()["recorded_at"] is None
        )
    specimens = sqlite_client.post("/v1/cycles/example/revisions/1/invoices").json()["rows"]
    assert specimens[0]["number"] == "EXAMPLE-000001"
    assert row_counts(sqlite_url, "issuer_versions", "party_versions", "invoice_skips", "invoices") == [0] * 4


def test_a_key_for_an_unknown_party_gets_a_notice(sqlite_client):
    store = sqlite_client.app.state.service
    billed(sqlite_client)
    assert [unknown_party_notice(store, party) for party in ("Town", "North")] == [None, None]
    assert "on no charge or statement so far; is 'Metro' meant?" in unknown_party_notice(store, "metr")
    register(sqlite_client, "Newcomer")
    assert unknown_party_notice(store, "Newcomer") is None
    assert "not in the register" in unknown_party_notice(store, "Town")
    register(sqlite_client, "Z\u00f6e")
    assert "is 'Z\u00f6e' meant?" in unknown_party_notice(store, "Zo\u0308e")


def test_commands_keep_the_register(sqlite_client, gridtoll, tmp_path, monkeypatch):
    file = tmp_path / "entry.json"
    file.write_text(json.dumps(ISSUER))
    assert gridtoll("parties", "issuer", file).returncode == 0
    assert sqlite_client.get("/v1/invoice-numbers").json()["next_number"] == "GT-000001"
    assert "tax_rate_percent: is required" in gridtoll("parties", "set", "Town", file).stderr
    file.write_text(json.dumps(entry("Town", 7.7)))
    monkeypatch.setenv(
        "GRIDTOLL_KEY", (key := new_key(sqlite_client, "operator")[1])["Authorization"].split()[1]
    )
    sqlite_client.headers.update(key)
    assert json.loads(gridtoll("parties", "set", "Town", file).stdout)["recorded_by"].startswith("operator")
    assert gridtoll("parties", "list").stdout.splitlines()[1].split() == [
        "Town",
        "Town",
        "Ltd",
        "-",
        "7.7",
        "1",
    ]
    assert (
        json.loads(gridtoll("parties", "show", "Town").stdout) == sqlite_client.get("/v1/parties/Town").json()
    )
    assert "must be a whole number" in gridtoll("parties", "show", "Town", "--version", 10**20).stderr
