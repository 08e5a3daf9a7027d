"""Every check of a revision. A new one is a function and a line here."""

from collections.abc import Callable, Iterator

from app.domain.errors import Notice
from app.services.billing.warnings import changes, corrections, names, other_cycles, ownership, readings, runs
from app.services.billing.warnings.register import register_warnings
from app.services.billing.warnings.review import Review

_CHECKS: list[Callable[[Review], Iterator[Notice]]] = [
    other_cycles.run_billed_twice,
    other_cycles.time_billed_twice,
    ownership.ownership_not_applied,
    ownership.ownership_left_behind,
    runs.unfit_runs,
    runs.unfit_stage,
    changes.unrelated_network,
    changes.changed_method,
    changes.large_change,
    corrections.correction_undone,
    readings.correction_not_applied,
    corrections.manual_line_changed,
    names.name_collisions,
]


def revision_warnings(review: Review) -> list[Notice]:
    """A void only takes back what was billed, so only its credit notes can be wrong."""
    checks = [] if review.head.stage == "void" else _CHECKS
    found = [notice for check in checks for notice in check(review)]
    return [*found, *register_warnings(review.session, review.statements)]
