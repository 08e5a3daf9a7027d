"""Sharing a cost by MW alone, as the postage stamp and the residual both do."""

from typing import Literal

import numpy as np

from app.domain.fields import FloatArray
from app.grid.solver import NOISE_MW
from app.grid.tracing import SIDES, Side, side_mw
from app.methods.parts.costs import ratio
from app.methods.parts.scope import Period, Scope


def side_weights(load_share: float) -> list[tuple[Side, float]]:
    """The sides that pay, and the part that each pays."""
    return [(side, part) for side, part in zip(SIDES, (1 - load_share, load_share), strict=True) if part > 0]


def stamp_mw(scope: Scope, period: Period, side: Side, *, net_of_local: bool = False) -> FloatArray:
    """By participant: its MW on one side, gross or less what the generalised factors leave at its own bus.

    That is G × local load / total generation for a generator (Hassan 2011, eq. 12), and the mirror image for a
    load. Each island has its own total.
    """
    schedule, injection_mw = scope.schedule, period.point.injection_mw
    terminal_mw = side_mw(injection_mw, side)
    if net_of_local:
        island = scope.grid.island[schedule.terminal_bus]
        opposite_mw = side_mw(-injection_mw, side)
        local_mw = schedule.bus_totals(opposite_mw)[schedule.terminal_bus]
        # The larger side, since losses and HVDC links make the two differ.
        island_mw = np.maximum(np.bincount(island, terminal_mw), np.bincount(island, opposite_mw))
        terminal_mw = terminal_mw * remote_part(local_mw, island_mw[island])
    return scope.by_participant(terminal_mw)


def remote_part(local_mw: FloatArray, island_mw: FloatArray) -> FloatArray:
    """None for a solver's rounding, which could be all that a side has, and so bear its whole cost."""
    return np.asarray((1 - ratio(local_mw, island_mw)).round(12) * (island_mw - local_mw >= NOISE_MW))


def split_weights(participant_mw: FloatArray, split: Literal["mw", "equal"]) -> FloatArray:
    return participant_mw if split == "mw" else (participant_mw > 0).astype(float)


def capacity_mw(scope: Scope, period: Period) -> FloatArray:
    """By participant: a transaction's `reserved_mw` or else its scheduled MW, and 0 for all others."""
    mw = scope.by_participant(np.maximum(period.given.transaction_mw, 0))
    for number, transaction in enumerate(scope.schedule.transactions, scope.transactions.start):
        mw[number] = transaction.reserved_mw or mw[number]
    return mw
