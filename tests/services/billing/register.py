"""An issuer and a register for the small market of `support`."""

from urllib.parse import quote

# Specimen IBANs, which are no one's accounts.
GERMAN_IBAN, BRITISH_IBAN = "DE89370400440532013000", "GB82WEST12345698765432"
ISSUER = {
    "legal_name": "Grid Clearing GmbH",
    "address": "Am Umspannwerk 1\n10115 Berlin",
    "tax_number": "DE111111111",
    "bank": {"iban": GERMAN_IBAN},
    "days_to_pay": 14,
    "number_prefix": "GT-",
}
RATES = {"Acme": "19", "Metro": "7.7", "North": "0", "South": "20", "Town": "19"}


def entry(party, rate="19", **fields):
    return {"legal_name": f"{party} Ltd", "address": "1 High Street", "tax_rate_percent": rate, **fields}


def register(http, party, rate="19", **fields):
    reply = http.put(f"/v1/parties/{quote(party, safe='')}", json=entry(party, rate, **fields))
    assert reply.status_code == 200, reply.text
    return reply.json()


def set_up_invoicing(http, rates=RATES):
    http.put("/v1/issuer", json=ISSUER).raise_for_status()
    for party, rate in rates.items():
        register(http, party, rate)


def invoices(http, cycle, number):
    """By party, after issuing any that were held back."""
    reply = http.post(f"{cycle}/revisions/{number}/invoices")
    assert reply.status_code == 200, reply.text
    return {row["party"]: http.get(row["url"]).json() for row in reply.json()["rows"]}
