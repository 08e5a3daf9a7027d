"""What each role may do. A route that is added later is closed to parties until it is named here."""

import re
from collections.abc import Callable

from starlette.datastructures import QueryParams

from app.services.operations.keys import Caller
from app.services.runs import drilldown
from app.services.store import Store

READS = ("GET", "HEAD")
_AUDITOR_POSTS = re.compile(r"/v1/runs/[^/]+/replay")

_Rule = Callable[[Store, str, re.Match[str], QueryParams], bool]


def _asks_for_its_own(_: Store, party: str, __: re.Match[str], query: QueryParams) -> bool:
    return set(query.getlist("party")) <= {party}


def _names_itself(_: Store, party: str, path: re.Match[str], __: QueryParams) -> bool:
    return path[1] == party


def _own_charges(store: Store, party: str, path: re.Match[str], query: QueryParams) -> bool:
    return _asks_for_its_own(store, party, path, query) and drilldown.is_charged(store, path[1], party)


def _own_usage(store: Store, party: str, path: re.Match[str], query: QueryParams) -> bool:
    asked = query.getlist("participant")
    if len(asked) != 1 or not _asks_for_its_own(store, party, path, query):
        return False
    # With the filter by party, the table has only the periods in which the participant is that party's.
    if "party" in query:
        return party in drilldown.payers(store, path[1], asked[0])
    return drilldown.is_sole_payer(store, path[1], asked[0], party)


def _own_table(store: Store, party: str, path: re.Match[str], _: QueryParams) -> bool:
    return path[2] == party and (
        drilldown.is_charged(store, path[1], party) or drilldown.is_owner(store, path[1], party)
    )


def _own_holdings(store: Store, party: str, path: re.Match[str], query: QueryParams) -> bool:
    return query.getlist("owner") == [party] and drilldown.is_owner(store, path[1], party)


_PARTY_READS: dict[str, _Rule] = {
    r"/v1/caller": lambda *_: True,
    r"/v1/statements": _asks_for_its_own,
    r"/v1/cycles/[^/]+/revisions/[^/]+/(?:statements|invoices|breakdowns)/(.+)": _names_itself,
    r"/v1/(?:invoices|disputes)": _asks_for_its_own,
    r"/v1/parties/(.+)": _names_itself,
    # The route answers for another party's dispute as for one that is not there.
    r"/v1/disputes/[^/]+": lambda *_: True,
    r"/v1/runs/([^/]+)/charges": _own_charges,
    r"/v1/runs/([^/]+)/tables/usage": _own_usage,
    r"/v1/runs/([^/]+)/breakdowns/[^/]+/(.+)": _own_table,
    r"/v1/runs/([^/]+)/holdings": _own_holdings,
}
_PARTY_POSTS: dict[str, _Rule] = {
    r"/v1/cycles/[^/]+/revisions/[^/]+/disputes/(.+)": _names_itself,
    r"/v1/cycles/[^/]+/revisions/[^/]+/statements/(.+)/disputes": _names_itself,
}
# One text whatever was asked for, so that it does not tell what exists.
REFUSALS = {
    "auditor": "an auditor's key reads and replays, and changes nothing",
    "party": "a party's key reads and disputes only its own bills",
}


def allows(store: Store, caller: Caller, method: str | None, path: str, query: QueryParams) -> bool:
    if caller.role == "operator":
        return True
    if caller.role == "auditor":
        return method in READS or (method == "POST" and bool(_AUDITOR_POSTS.fullmatch(path)))
    rules = _PARTY_READS if method in READS else _PARTY_POSTS if method == "POST" else {}
    for pattern, rule in rules.items():
        if caller.party is not None and (match := re.fullmatch(pattern, path)):
            return rule(store, caller.party, match, query)
    return False
