"""Every file in cases/ that states expected values: the papers' tables, as requests."""

import json
from pathlib import Path

import pytest

from app.case import Case
from app.domain.parsing import parse
from app.engine import settle

CASES = {
    path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parents[1].glob("cases/*.json"))
}
TABLE_KEYS = {
    "buses": ["bus"],
    "branches": ["branch"],
    "generators": ["generator"],
    "usage": ["participant", "branch"],
    "supply": ["generator", "load"],
}


def look_up(settled, path):
    name, *keys = path.split("/")
    if name in TABLE_KEYS:
        table = settled.table(name, 0, dict(zip(TABLE_KEYS[name], keys, strict=False)))
        return sum(row[list(table.columns).index(keys[-1])] for row in table.rows())
    value = settled.result.model_dump()[name]
    if name == "charges":
        value = {charge["participant"]: charge for charge in value}
    for key in keys:
        value = value[key]
    return float(value)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "expect" in case])
def test_case_gives_the_published_figures(name):
    settled = settle(parse(Case, CASES[name]["request"]))
    for group in CASES[name]["expect"]:
        found = {path: look_up(settled, path) for path in group["values"]}
        assert found == pytest.approx(group["values"], abs=group["tolerance"]), group["source"]
