"""Stored figures against what they should be, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.domain.fields import FloatArray

# Solvers, and their versions, agree to well within this.
STORED_ERROR_MW = 1e-3


def differences(
    figure: str,
    ids: Sequence[str],
    stored: FloatArray | None,
    due: FloatArray | None,
    error: float = STORED_ERROR_MW,
) -> Iterator[str]:
    """One sentence, on the worst. None and NaN stand for no figure."""
    stored, due = (np.full(len(ids), np.nan) if values is None else values for values in (stored, due))
    gap = np.where(np.isnan(stored) & np.isnan(due), 0, np.nan_to_num(np.abs(stored - due), nan=np.inf))
    if count := np.count_nonzero(gap > error):
        worst = int(gap.argmax())
        then, now = (
            "none" if np.isnan(values[worst]) else f"{values[worst]:.9g}" for values in (stored, due)
        )
        others = f" ({count - 1:,} more differ)" if count > 1 else ""
        yield f"the stored {figure} of '{ids[worst]}' is {then}, where {now} is due{others}"
