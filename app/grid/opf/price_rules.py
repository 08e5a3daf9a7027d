"""One set of prices, where the optimum sits on a corner and many are valid.

1. A schedule whose dual is free both ways has none. A price that is free both ways even so is undefined.
2. Prices are the cost of the next MW, if one valid set gives that at every bus with a participant. A bus that can
   have no further MW has the cost of its last.
3. Otherwise they are those of least congestion rent, and among them those of least sum of squares.
4. Empty buses come after, by the same rules, so that they never move another bus's price.

Shadow prices are the least that are valid: what one more MW of room would save.
"""

from dataclasses import dataclass

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.opf.region import Region
from app.grid.opf.small_solvers import NEGLIGIBLE, null_space, row_space

_SAME = 1e-7
# A limit of 0 MW earns no rent at any shadow price, but should not be given one for nothing.
_LEAST_LIMIT_MW = 1e-3


@dataclass(frozen=True, slots=True)
class Moving:
    """Figures that move with the free duals z: value + step · z."""

    value: FloatArray
    step: FloatArray

    def at(self, free_duals: FloatArray) -> FloatArray:
        return self.value + self.step @ free_duals

    def __getitem__(self, picked: BoolArray | IntArray) -> "Moving":
        return Moving(self.value[picked], self.step[picked])


@dataclass(frozen=True, slots=True)
class ValidDuals:
    """All z that leave no shadow price and no margin negative. 0 is one, and the steps are of the order of 1."""

    price: Moving
    """By bus; NaN where there is none."""
    has_participant: BoolArray
    system: IntArray
    """By bus. Systems share no constraint, so each is priced on its own."""
    schedule: Moving
    """The duals of the scheduled exports."""
    shadow: Moving
    """Of each limit on a flow that is reached."""
    limit_mw: FloatArray
    """What each shadow price earns rent on."""
    shadow_system: IntArray
    margin: Moving
    """What any other variable at a bound would lose by leaving it."""
    pieces: FloatArray | float = 1.0
    """By shadow price: into how many its limit is cut by empty buses. Together they count as one."""


@dataclass(frozen=True, slots=True)
class Choice:
    price: FloatArray
    shadow: FloatArray
    free_duals: FloatArray
    """The z of `price`."""
    is_chosen: BoolArray
    """By bus: whether another price would have been valid."""


def _defined(valid: ValidDuals) -> tuple[Region, BoolArray, BoolArray]:
    """The valid duals under rule 1; the buses with a price; and those whose price that rule set."""
    limits = np.vstack([valid.shadow.step, valid.margin.step])
    limits[np.abs(limits) < NEGLIGIBLE] = 0
    room, matters = np.append(valid.shadow.value, valid.margin.value), limits.any(axis=1)
    region = Region(np.zeros(limits.shape[1]), limits[matters], room[matters], np.full(matters.sum(), np.inf))
    endless = null_space(limits[matters])
    if not endless.size:
        return region, ~np.isnan(valid.price.value), np.zeros(len(valid.system), dtype=bool)
    scheduled = valid.schedule.step @ endless
    seen, unseen = row_space(scheduled).T, endless @ null_space(scheduled)
    region.move_to(endless @ seen @ np.linalg.lstsq(scheduled @ seen, -valid.schedule.value)[0])
    region.pin(np.vstack([row_space((scheduled @ seen).T @ valid.schedule.step), unseen.T]))
    undefined, moved = (
        np.abs(valid.price.step @ z).max(axis=1, initial=0) > _SAME for z in (unseen, endless)
    )
    return region, ~np.isnan(valid.price.value) & ~undefined, moved


def chosen_prices(valid: ValidDuals) -> Choice:
    region, has_price, is_chosen = _defined(valid)
    if region.varies(valid.price.step[has_price]).any():
        region.flatten()
    varies = has_price & region.varies(valid.price.step)
    least = _with_least_shadow(region, valid)

    systems = [varies & (valid.system == system) for system in np.unique(valid.system[varies])]
    for buses in systems:
        occupied, empty = (
            valid.price[buses & valid.has_participant],
            valid.price[buses & ~valid.has_participant],
        )
        own = valid.shadow_system == valid.system[buses][0]
        region = _at_next_mw(region, occupied.step) or region
        if region.varies(occupied.step).any():
            region.minimise(_limits_mw(valid, own) @ valid.shadow.step)
            region.least_norm(occupied.step, occupied.value)
        region = _at_next_mw(region, empty.step) or region
        if region.varies(empty.step).any():
            region = _with_least_shadow(region, valid, own)
            region.least_norm(empty.step, empty.value)
    return Choice(
        np.where(has_price, valid.price.at(region.point), np.nan),
        np.maximum(valid.shadow.at(least.point), 0),
        region.point,
        has_price & (is_chosen | varies),
    )


def nearest_valid_prices(valid: ValidDuals, price: FloatArray) -> FloatArray:
    """The prices themselves if they are valid. An undefined one is NaN, unless it is given."""
    region, has_price, _ = _defined(valid)
    compared = has_price & ~np.isnan(price)
    region.least_norm(valid.price.step[compared], (valid.price.value - price)[compared])
    return np.where(
        has_price, valid.price.at(region.point), np.where(np.isnan(valid.price.value), np.nan, price)
    )


def _limits_mw(valid: ValidDuals, among: BoolArray | bool) -> FloatArray:
    return np.asarray(np.maximum(valid.limit_mw, _LEAST_LIMIT_MW) * among)


def _with_least_shadow(region: Region, valid: ValidDuals, among: BoolArray | bool = True) -> Region:
    """The least rent, shared so that limits which are reached together have the same shadow price."""
    region, limit_mw = region.copy(), _limits_mw(valid, among)
    region.minimise(limit_mw @ valid.shadow.step)
    size = np.sqrt(valid.pieces * limit_mw / limit_mw.max(initial=_LEAST_LIMIT_MW))
    region.least_norm(valid.shadow.step * size[:, None], valid.shadow.value * size)
    return region


def _at_next_mw(region: Region, steps: FloatArray) -> Region | None:
    """None where no one set of prices gives the next MW's cost at all of these buses."""
    steps = steps[region.varies(steps)]
    if not len(steps):
        return region
    has_next = _in_cone(region.along(steps), region.normals(reached=False))
    highest = _highest(region, steps[has_next])
    if highest is None or has_next.all():
        return highest
    falling = -steps[~has_next]
    return (
        _highest(highest, falling[_in_cone(highest.along(falling), highest.normals(reached=False))])
        or highest
    )


def _highest(region: Region, forms: FloatArray) -> Region | None:
    """The points at which every form is at its own highest, if there are any."""
    narrowed = region.copy()
    if not narrowed.minimise(-forms.sum(axis=0)):
        return None
    whole = region.copy()
    whole.move_to(narrowed.point)
    if not _in_cone(whole.along(forms), whole.normals(reached=True)).all():
        return None
    narrowed.pin(row_space(forms))
    return narrowed


def _in_cone(vectors: FloatArray, normals: FloatArray) -> BoolArray:
    """Whether each vector is a sum of the normals with no negative weight.

    The answer for one vector, either the normals that it needs or a direction that parts it from them all,
    mostly settles many others too.
    """
    from scipy.optimize import nnls  # It takes 20 MB, and most runs never need it.

    inside = np.asarray(np.abs(vectors).max(axis=1, initial=0) <= _SAME)
    unsettled = np.flatnonzero(~inside)
    normals = normals[normals.any(axis=1)]
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    while len(unsettled) and len(normals):
        rest = vectors[unsettled]
        weights, miss = nnls(normals.T, rest[0], maxiter=30 * len(normals) + 100)
        if miss <= _SAME:
            used = normals[weights > 0]
            parts = np.linalg.lstsq(used.T, rest.T)[0]
            settled = np.linalg.norm(np.maximum(parts, 0).T @ used - rest, axis=1) <= _SAME
            settled[0] = True
            inside[unsettled[settled]] = True
        else:
            settled = rest @ (rest[0] - weights @ normals) > _SAME * miss
            settled[0] = True
        unsettled = unsettled[~settled]
    return inside
