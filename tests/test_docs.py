"""The manual's examples run, and its links lead somewhere."""

import json
import re
from pathlib import Path

import pytest

from app.case import Case
from app.domain.parsing import parse
from app.engine import settle

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def first_block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]


def test_request_in_the_model_page_gives_what_the_page_says():
    hydro = settle(parse(Case, json.loads(first_block("model.md", "json")))).result.charges[1]
    assert (hydro.participant, hydro.components) == ("hydro", {"long_term": 110, "short_term": 2400})
    assert hydro.by_owner == {"North": 1255, "South": 1255}


def test_library_example_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(first_block("development.md", "python"), {})
    total_and_bus, uplift = capsys.readouterr().out.splitlines()
    assert (total_and_bus.split()[0], uplift) == ("752.00", "5.50")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings], anchor


def test_request_in_the_dispatch_page_gives_what_the_page_says():
    run = settle(parse(Case, json.loads(first_block("dispatch.md", "json"))))
    assert [point.price[1] for point in run.points] == pytest.approx([10, 50, 3000])
    assert run.result.unserved_mwh == 40
