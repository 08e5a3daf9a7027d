import copy
import json
from decimal import Decimal
from html.parser import HTMLParser

from app.shipped import shipped

CASES = {path.stem: json.loads(path.read_text()) for path in sorted(shipped("cases").glob("*.json"))}
SCRIPT = "<script>alert(1)</script>"
QUOTED = "a/b \"c\" 'd' &amp; #?%"

# A chain, so every figure can be worked out separately. The cheap generator sends the tie's 100 MW, and the
# dear one makes the other 50.
CHAIN = {
    "name": f"Chain {SCRIPT}",
    "currency": "EUR",
    "buses": [{"id": "1", "area": "=1+1"}, {"id": "2", "area": "=1+1"}, {"id": "3", "area": "<b>South"}],
    "branches": [
        {"id": "inner", "from_bus": "1", "to_bus": "2", "x_pu": 0.1, "rate_per_mwh": 1},
        {"id": SCRIPT, "from_bus": "2", "to_bus": "3", "x_pu": 0.1, "rate_per_mwh": 2, "rating_mw": 100},
    ],
    "generators": [
        {"id": QUOTED, "bus": "1", "p_max_mw": 300, "cost": {"linear": 20}},
        {"id": "dear", "bus": "3", "p_max_mw": 300, "cost": {"linear": 50}},
    ],
    "loads": [{"id": "town", "bus": "3", "p_mw": 150}],
}


def chain():
    return copy.deepcopy(CHAIN)


def amount(text):
    return Decimal(text.replace(",", "").replace("−", "-"))


class Report(HTMLParser):
    """A report as its reader sees it: `text`, and `tables` from caption to rows of cells."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.tables, self.text = set(), set(), {}, ""
        self._caption, self._inside = "", None
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)
        if tag == "figcaption":
            self._caption = ""
        elif tag == "table":
            self.tables[self._caption] = []
        elif tag == "tr":
            self.tables[self._caption].append([])
        elif tag in ("td", "th") and ("class", "bars") not in attributes:
            self.tables[self._caption][-1].append("")
            self._inside = "cell"
        if tag in ("figcaption", "style"):
            self._inside = tag

    def handle_endtag(self, tag):
        if tag in ("figcaption", "style", "td", "th"):
            self._inside = None

    def handle_data(self, data):
        if self._inside == "figcaption":
            self._caption += data
        elif self._inside == "cell":
            self.tables[self._caption][-1][-1] += data
        if self._inside != "style":
            self.text += f" {data}"
