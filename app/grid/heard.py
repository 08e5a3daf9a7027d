"""The warnings of a chunk of periods, which may be given in any order."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Recurring:
    """A warning as it was first given, and in how many periods: 0 if it is about the whole run."""

    code: str
    message: str
    first_period: int
    periods: int
    varies: bool = False
    """Whether a later period gave it in other words."""


class Heard:
    """Keeps the first message of each code in each period. Until it is told of any period, they are about the run."""

    def __init__(self, first_period: int) -> None:
        self._before = first_period - 1
        self._periods: Sequence[int] = (self._before,)
        self._messages: dict[str, dict[int, str]] = {}
        self._last: tuple[str, str] | None = None

    def about(self, periods: Iterable[int]) -> None:
        """The warnings that follow hold, word for word, in all of these."""
        self._periods = list(periods)

    def warn(self, code: str, message: str) -> None:
        self._last = (code, message)
        for period in self._periods:
            self._messages.setdefault(code, {}).setdefault(period, message)

    def in_each(self, periods: Sequence[int], say: Callable[[int], object]) -> None:
        """For one warning that holds in all of these, in rising order, and that `say` words for the n-th of them.

        Only its first words are shown, and whether they vary. So it is worded only until they do.
        """
        before, first = self._periods, None
        for place, period in enumerate(periods):
            self._periods, self._last = (period,), None
            say(place)
            first = first or self._last
            if self._last and self._last != first:
                self._periods = periods[place:]
                self.warn(*self._last)
                break
        self._periods = before

    def recurring(self) -> Iterator[Recurring]:
        """In the order of their first periods."""
        for code, messages in sorted(self._messages.items(), key=lambda entry: min(entry[1])):
            first, count = min(messages), len(messages) - (self._before in messages)
            varies = len(set(messages.values())) > 1
            yield Recurring(code, messages[first], max(first, self._before + 1), count, varies)
