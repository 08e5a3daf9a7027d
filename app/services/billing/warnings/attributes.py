"""Finds the rates, costs and other attributes that go back to what they were before they were put right."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from app.db.models import RunRow
from app.domain.parsing import ELEMENT_KINDS
from app.services.billing.warnings.review import Review, overlapping, told
from app.services.networks.kinship import Kinship
from app.services.operations.allowance import checkpoint

_TABLES = ("buses", "branches", "generators", "loads")
_Elements = dict[tuple[str, str], dict[str, Any]]
"""By table and id."""


def returning_attributes(review: Review) -> Iterator[str]:
    kinship, seen = review.kinship, set[tuple[bytes, bytes, bytes]]()
    for old, new, earlier_ids in _comparisons(review):
        for earlier_id in earlier_ids:
            names = (earlier_id, old.network_id, new.network_id)
            then, last, now = contents = tuple(map(kinship.content, names))
            if last in (then, now) or contents in seen:
                continue
            checkpoint()
            seen.add((then, last, now))
            if back := list(_gone_back(*(_elements(kinship, name) for name in names))):
                yield f"run '{new.id}' has {told(back)} as in network '{earlier_id}', not as run '{old.id}' billed"


def _comparisons(review: Review) -> Iterator[tuple[RunRow, RunRow, list[str]]]:
    """A billed run, the run that replaces or follows it, and the networks that the first had moved on from."""
    kinship = review.kinship
    for old, new in review.replaced:
        billed = (run for revision in review.earlier[:-1] for run, _ in overlapping(revision.runs, [new]))
        yield old, new, [*_before_attributes(kinship, old.network_id), *(run.network_id for run in billed)]
    # A rate may well return in a later month, but then by an upload of its own.
    if not review.last and (before := review.cycle_before):
        old, new = before.runs[-1], review.runs[0]
        yield old, new, _before_attributes(kinship, old.network_id, kinship.ancestry(new.network_id))


def _before_attributes(kinship: Kinship, network_id: str, apart_from: Sequence[str] = ()) -> list[str]:
    """Those of its ancestors that attributes were then added to."""
    return [
        parent
        for child, parent in pairwise(kinship.ancestry(network_id))
        if kinship.row(child).made_by == "attributes" and child not in apart_from
    ]


def _elements(kinship: Kinship, network_id: str) -> _Elements:
    raw = kinship.document(network_id)
    return {(table, element["id"]): element for table in _TABLES for element in raw[table]}


def _gone_back(then: _Elements, last: _Elements, now: _Elements) -> Iterator[str]:
    for key, element in now.items():
        if key in then and key in last and element != last[key]:
            for field in {**element, **last[key]}:
                if then[key].get(field) == element.get(field) != last[key].get(field):
                    yield f"{field} of {ELEMENT_KINDS[key[0]]} '{key[1]}'"
