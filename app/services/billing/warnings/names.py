"""Warnings that two different payers may share one name, and so one statement or one key."""

from collections.abc import Iterator, Sequence

from app.billing.book import Book
from app.db.models import RunRow
from app.domain.errors import Notice, listing
from app.services.billing.warnings.review import Review
from app.services.networks.kinship import Kinship

_CURE = "Give each such participant a party"


def name_collisions(review: Review) -> Iterator[Notice]:
    kinship, book = review.kinship, review.book
    own = _default_names(kinship, book, review.runs)
    if merged := sorted(own & _areas_and_owners(book)):
        problem = f"the participants {listing(merged)} have no party, and are named like an area or an owner"
        yield Notice(
            "name_collision", f"{problem}, so each shares a statement with what that one earns. {_CURE}"
        )
    names, said = _names(book), set[str]()
    for other in review.elsewhere:
        if _is_another_network(kinship, review.runs[0].network_id, other.runs[0].network_id):
            theirs = _default_names(kinship, other.book, other.runs)
            if shared := sorted((own & _names(other.book) | theirs & names) - said):
                said.update(shared)
                problem = f"{listing(shared)} have statements in {other.cycle_label} too, on another network"
                yield Notice("name_collision", f"{problem}, and one party's key would read both. {_CURE}")


def _is_another_network(kinship: Kinship, one: str, other: str) -> bool:
    """Two operators' small networks may well number their elements alike, so differing names tell them apart."""
    if kinship.is_same_family(one, other):
        return False
    return kinship.founder(one).name != kinship.founder(other).name or not kinship.is_same_grid(one, other)


def _default_names(kinship: Kinship, book: Book, runs: Sequence[RunRow]) -> set[str]:
    """Of participants that are billed under their own id, for want of a party."""
    names = {a.party for a in book.entries if a.party == a.participant and a.kind != "area"}
    return names and names - kinship.outline(runs[-1].network_id).with_a_party


def _areas_and_owners(book: Book) -> set[str]:
    return {name for cell in book.cells for name in cell}


def _names(book: Book) -> set[str]:
    return {account.party for account in book.entries} | _areas_and_owners(book)
