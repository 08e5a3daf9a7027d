"""Lists for a terminal."""

from collections.abc import Sequence


def print_rows(rows: Sequence[Sequence[str]]) -> None:
    """Each column as wide as its longest cell."""
    line = "  ".join(f"{{:{max(map(len, column))}}}" for column in zip(*rows, strict=True))
    for row in rows:
        print(line.format(*row).rstrip())
