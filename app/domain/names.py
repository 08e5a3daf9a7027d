"""Names that are new, and look like a slip for a known one."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches

from app.domain.errors import Notice

_MOST_PAIRS_COMPARED = 200_000
_MOST_NAMES_TOLD = 10
_ALIKE = 0.8


def _bare(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold())) or name


def near_miss_notices(
    noun: str, new: Iterable[str], known: Iterable[str], *, typos: bool = True
) -> Iterator[Notice]:
    """Of names that differ in case or punctuation and, with `typos`, in a letter."""
    new, by_bare = list(new), dict[str, list[str]]()
    for name in known:
        by_bare.setdefault(_bare(name), []).append(name)
    typos = typos and len(new) * len(by_bare) <= _MOST_PAIRS_COMPARED
    questions = []
    for name in new:
        alike = [_bare(name), *(get_close_matches(_bare(name), by_bare, cutoff=_ALIKE) if typos else ())]
        # Grid 1 and Grid 2 are two names.
        digits = list(filter(str.isdigit, name))
        others = (
            o for bare in alike for o in by_bare.get(bare, ()) if list(filter(str.isdigit, o)) == digits
        )
        if (meant := next((other for other in others if other != name), None)) is not None:
            questions.append(f"{noun} '{name}' is settled as a name of its own; is '{meant}' meant?")
    if questions:
        more = len(questions) - _MOST_NAMES_TOLD
        yield Notice(
            "similar_name",
            " ".join(questions[:_MOST_NAMES_TOLD]) + (f" And {more:,} more." if more > 0 else ""),
        )
