"""Who is billed for each participant, period by period."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from app.domain.errors import Fault, pointer
from app.domain.fields import IntArray
from app.domain.network import Network
from app.domain.ownership import OwnershipChange
from app.settlement.bills import Participant


class Tenure(NamedTuple):
    """An unbroken stretch in which one party is billed for a participant."""

    party: str
    periods: range


def party_faults(
    network: Network,
    changes: Iterable[tuple[OwnershipChange, tuple[str | int, ...]]],
    deals: Collection[str] = (),
) -> Iterator[Fault]:
    """Each change comes with its path in the request. `deals` are the ids of the transactions at hand."""
    units: set[str] = set()
    for change, path in changes:
        if change.participant_parties and not units:
            units = {unit.id for table in (network.generators, network.loads) for unit in table}
        declared = set(change.transaction_ids)
        for name in change.participant_parties:
            if name not in units and name not in deals and name not in declared:
                yield Fault(
                    f"there is no generator or load '{name}'",
                    pointer(*path, "participant_parties", name),
                    cure="If it is a transaction, list it in transaction_ids too",
                )
        for place, name in enumerate(change.transaction_ids):
            where = pointer(*path, "transaction_ids", place)
            if name not in change.participant_parties:
                yield Fault(f"transaction '{name}' has no party in participant_parties", where)
            elif name in units:
                yield Fault(f"'{name}' is a generator or a load, and no transaction", where)


class Parties:
    """Participants go by their numbers in the plan."""

    def __init__(
        self, stated: Sequence[Participant], changes: Iterable[tuple[int, OwnershipChange]], periods: int
    ) -> None:
        """`changes` come with their first periods, in the order in which they take effect."""
        self._periods = periods
        named: defaultdict[str, dict[int, str]] = defaultdict(dict)
        for period, change in changes:
            for name, party in change.participant_parties.items():
                named[name][period] = party
        self.participants = list(stated)
        """Each with the party of the first period."""
        self.divided: dict[int, list[Tenure]] = {}
        """Those whose party changes within the run."""
        for number, who in enumerate(stated) if named else ():
            if who.kind != "area" and who.id in named:
                tenures = _tenures({0: who.party} | named[who.id], periods)
                self.participants[number] = who._replace(party=tenures[0].party)
                if len(tenures) > 1:
                    self.divided[number] = tenures

    def tenures(self, number: int) -> list[Tenure]:
        return self.divided.get(number) or [Tenure(self.participants[number].party, range(self._periods))]

    def of(self, number: int) -> list[str]:
        """A participant's parties in the order of time, each once."""
        return list(dict.fromkeys(tenure.party for tenure in self.tenures(number)))

    def places(self, period: int) -> IntArray:
        """By participant: the place in `of` of the party that is billed in a period."""
        places = np.zeros(len(self.participants), dtype=np.intp)
        for number, tenures in self.divided.items():
            places[number] = self.of(number).index(next(t.party for t in tenures if period in t.periods))
        return places


class Portfolio:
    """The participants for which one party is billed at some time in a run."""

    def __init__(self, parties: Parties, party: str) -> None:
        self.spans = [
            (number, tenure.periods)
            for number, who in enumerate(parties.participants)
            if who.party == party or number in parties.divided
            for tenure in parties.tenures(number)
            if tenure.party == party
        ]
        rows = [(number, periods.start, periods.stop) for number, periods in self.spans]
        self._number, self._first, self._stop = np.array(rows, dtype=np.intp).reshape(-1, 3).T
        self.numbers: IntArray = np.unique(self._number)

    def during(self, period: int) -> IntArray:
        held: IntArray = self._number[(self._first <= period) & (period < self._stop)]
        return held


def _tenures(party_from: dict[int, str], periods: int) -> list[Tenure]:
    tenures: list[Tenure] = []
    for first, party in party_from.items():
        if tenures and tenures[-1].party == party:
            continue
        if tenures:
            tenures[-1] = tenures[-1]._replace(periods=range(tenures[-1].periods.start, first))
        tenures.append(Tenure(party, range(first, periods)))
    return tenures
