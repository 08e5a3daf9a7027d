"""One dispatch among those that cost the same.

In this order: the least load shed; the least HVDC flow; tied generators, and shed loads, pro rata to their ranges;
parallel links by their ratings. The shares are those of least Σ x² / size. What has no limit is as if its size were
huge: it takes all that it can, and shares equally with its like.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.opf.costs import Segments
from app.grid.opf.region import Region


class Narrowing(Protocol):
    """What the rules ask of a `Region`."""

    @property
    def point(self) -> FloatArray: ...

    def minimise(self, cost: FloatArray) -> object: ...

    def least_squares(self, weight: FloatArray, centre: FloatArray) -> None: ...


@dataclass(frozen=True, slots=True)
class Tied:
    """The segments that are a region's first variables. An HVDC branch's two each keep their own direction."""

    segments: Segments
    picked: IntArray
    lower: FloatArray
    upper: FloatArray
    rating: FloatArray
    """Read for HVDC branches alone. All three are in the region's unit."""

    def _padded(self, region: Narrowing, values: FloatArray | BoolArray) -> FloatArray:
        return np.append(values, np.zeros(len(region.point) - len(values)))

    def narrow(self, region: Narrowing) -> None:
        """To the one dispatch that the rules give."""
        segments, picked = self.segments, self.picked
        is_link, is_shed = segments.is_hvdc[picked], segments.is_shed[picked]
        region.minimise(self._padded(region, is_shed))
        region.minimise(self._padded(region, np.where(segments.is_first[picked], -1.0, 1.0) * is_link))
        floor = np.where(np.isfinite(self.lower), self.lower, np.minimum(self.upper, 0))
        self._share(region, segments.is_generator[picked] | is_shed, self.upper - self.lower, floor)
        self._share(region, is_link, self.rating, np.zeros(len(picked)))

    def _share(self, region: Narrowing, among: BoolArray, size: FloatArray, floor: FloatArray) -> None:
        weight = np.divide(1, size, np.zeros(len(size)), where=among & (size > 0))
        for weights in (weight, among & np.isinf(size)):
            region.least_squares(self._padded(region, weights), self._padded(region, floor))

    def generators_in(self, region: Region) -> IntArray:
        """Those whose output is not the same throughout the region."""
        unit, is_generator = self.segments.unit[self.picked], self.segments.is_generator[self.picked]
        if (region.variables_vary()[: len(unit)] & is_generator).any():
            region = region.copy()
            region.flatten()
        varies = region.variables_vary()[: len(unit)] & is_generator
        units, counts = np.unique(unit[varies], return_counts=True)
        # Pieces of one straight cost can trade places without moving the output.
        still = [n for n in units[counts > 1] if not region.varies(self._padded(region, unit == n))]
        return np.setdiff1d(units, still).astype(np.intp)
