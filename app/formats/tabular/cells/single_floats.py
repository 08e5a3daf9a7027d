"""32-bit floats as the decimals that they stand for, so that 0.1 stays 0.1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.domain.fields import FloatArray
from app.formats.tabular.cells.columns import as_numpy

# Between these, a float times the power of ten that gives it nine digits is exact in 64 bits.
_DECADES = np.array([float(f"1e{power}") for power in range(-4, 7)])
_SIX_DIGIT_SCALES = np.array([np.nan, *(10.0**power for power in range(9, -1, -1)), np.nan])
_SAME_GAP_BOTH_SIDES = 0x7FFFFF


def widened(column: Any) -> Any:
    """An Arrow column of them as 64-bit floats: what going through their shortest text gives, but faster."""
    import pyarrow as pa

    if column.null_count or not len(column):
        return _through_text(column)
    singles = as_numpy(column)
    values = _shortest(singles)
    if len(left := np.flatnonzero(np.isnan(values))):
        values[left] = as_numpy(_through_text(column.take(left)))
    return pa.chunked_array([pa.Array.from_buffers(pa.float64(), len(values), [None, pa.py_buffer(values)])])


def _through_text(column: Any) -> Any:
    return column.cast("string").cast("float64")


def _shortest(singles: NDArray[np.float32]) -> FloatArray:
    """The nearest decimal of the fewest digits that rounds back to each. NaN where that takes a closer look."""
    with np.errstate(invalid="ignore"):
        exact = singles.astype(np.float64)
    scale = _SIX_DIGIT_SCALES[np.searchsorted(_DECADES, np.abs(exact), "right")]
    # Six digits always survive 32 bits, so they find all shorter decimals too.
    values: FloatArray = np.where(exact == 0, exact, np.rint(exact * scale) / scale)
    left = np.flatnonzero(values.astype(np.float32) != singles)
    values[left] = np.nan
    left = left[singles[left].view(np.uint32) & _SAME_GAP_BOTH_SIDES != 0]
    for more in (10, 100, 1000):
        own_scale = scale[left] * more
        decimals = np.rint(exact[left] * own_scale) / own_scale
        fits = decimals.astype(np.float32) == singles[left]
        values[left] = np.where(fits, decimals, np.nan)
        left = left[~fits]
    return values
