import csv
import io
import zipfile
from html import unescape

import pypdf
import pytest

from app.domain.errors import TooLargeError
from app.formats.export.paper_text import legible
from app.services.billing import bundles
from tests.services.billing.register import GERMAN_IBAN, invoices, register, set_up_invoicing
from tests.services.billing.support import NETWORK, billed, issue, made, open_cycle, settle, with_parties


def pdf_text(content):
    """Without white space, which depends on where lines break."""
    return "".join(
        "".join(page.extract_text() for page in pypdf.PdfReader(io.BytesIO(content)).pages).split()
    )


def test_page_and_pdf_show_all_of_an_invoice(sqlite_client, gridtoll, tmp_path):
    names = ["Łódź Ενέργεια Сеть 東京電力 한국전력", '#panic("x") *b* <b>$x$ @y', "W" * 150]
    loads = [{"id": f"meter-{n}", "bus": "2", "p_mw": 1, "party": "Town"} for n in range(80)]
    set_up_invoicing(sqlite_client)
    register(
        sqlite_client, "Town", legal_name=names[0], address="\n".join(names[1:]), tax_number="PL5260250995"
    )
    cycle, _ = billed(sqlite_client, NETWORK | {"loads": loads})
    invoice = invoices(sqlite_client, cycle, 1)["Town"]
    page, pdf = (
        sqlite_client.get(f"{cycle}/revisions/1/invoices/Town?format={form}") for form in ("html", "pdf")
    )
    assert (pdf.headers["content-type"], "<b>" in page.text) == ("application/pdf", False)
    facts = [invoice[name] for name in ("number", "issue_date", "due_date")]
    facts += [*names, "Grid Clearing GmbH", GERMAN_IBAN, "PL5260250995", "Tax at 19% of 80.00", "95.20 EUR"]
    for shown in (pdf_text(pdf.content), "".join(unescape(page.text).split())):
        assert [fact for fact in facts if "".join(fact.split()) not in shown] == []
        assert (shown.count("meter-"), "Missingletters" in shown) == (80, False)
    assert gridtoll("invoices", "show", invoice["number"], "--out", tmp_path / "saved.pdf").returncode == 0
    assert (tmp_path / "saved.pdf").read_bytes() == pdf.content


def test_a_row_taller_than_a_page_goes_on_over_the_next(sqlite_client):
    cycle = open_cycle(sqlite_client)
    tall = {"from": "North", "to": "South", "amount": "1.00", "reason": "ж\n" * 100}
    made(issue(sqlite_client, cycle, settle(sqlite_client), manual_lines=[tall]))
    pdf = sqlite_client.get(f"{cycle}/revisions/1/statements/South?format=pdf").content
    counts = [page.extract_text().count("ж") for page in pypdf.PdfReader(io.BytesIO(pdf)).pages]
    assert max(counts) < sum(counts) == 100


def test_the_zip_has_every_paper_under_a_safe_name_or_says_why_not(
    sqlite_client, gridtoll, tmp_path, monkeypatch
):
    def table(name):
        return list(csv.DictReader(io.StringIO(archive.read(name).decode())))

    # No font has a letter for this code point.
    ghost = "Ghost Ł\U0003fff0"
    cycle, _ = billed(sqlite_client, with_parties(G1="../a", L2="..\\A", L3=ghost))
    set_up_invoicing(sqlite_client, {"North": "0", ghost: "19"})
    invoices(sqlite_client, cycle, 1)
    for paper, due in (("statements", "300.00EUR"), ("invoices", "357.00EUR")):
        shown = pdf_text(sqlite_client.get(f"{cycle}/revisions/1/{paper}/{ghost}?format=pdf").content)
        assert [part for part in ("GhostŁ[U+3FFF0]", "Missingletters", due) if part not in shown] == []

    archive = zipfile.ZipFile(io.BytesIO(sqlite_client.get(f"{cycle}/revisions/1/statements.zip").content))
    names = archive.namelist()
    assert len({name.lower() for name in names}) == len(names) == 5 * 5 + 2 * 3 + 3
    assert not [name for name in names if ".." in name or "\\" in name or name.count("/") > 1]
    files = {
        (row["party"], row["file"][:3], row["file"].split(".")[-1]): row["file"] for row in table("index.csv")
    }
    assert "340.00EUR" in pdf_text(archive.read(files["../a", "sta", "pdf"]))
    assert (
        archive.read(files["North", "sta", "json"])
        == sqlite_client.get(f"{cycle}/revisions/1/statements/North").content
    )
    assert archive.read("journal.csv") == sqlite_client.get(f"{cycle}/revisions/1/journal.csv").content
    assert sorted(row["party"] for row in table("missing.csv")) == [
        "../a",
        "..\\A",
        *[ghost] * 2,
        "South",
    ]

    cycle_id = cycle.split("/")[-1]
    exported = gridtoll("invoices", "export", cycle_id, 1, tmp_path / "all.zip")
    assert (exported.returncode, "see missing.csv" in exported.stderr) == (0, True)
    assert zipfile.ZipFile(tmp_path / "all.zip").namelist() == names
    monkeypatch.setattr(bundles, "LARGEST_ZIP_BYTES", 1000)
    with pytest.raises(TooLargeError, match="one `format` at a time"):
        bundles.revision_zip(sqlite_client.app.state.service, cycle_id, 1)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Łódź\t12\nKraków", "Łódź 12\nKraków"),
        ("pay \u202e12.50\x1b", "pay [U+202E]12.50[U+001B]"),
        ("محطة: 2026-01-31 UTC", "\u2067محطة\u2069: 2026-01-31 UTC"),
        ("from محطة 2 to North", "from \u2067محطة 2\u2069 to North"),
        ("طريق 12-14", "\u2067طريق 12-14\u2069"),
    ],
)
def test_a_name_cannot_hide_or_turn_the_figures_beside_it(text, shown):
    assert legible(text) == shown
