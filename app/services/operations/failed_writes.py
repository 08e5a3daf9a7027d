"""What a process remembers of writes that failed for a full disk or a read-only database."""

import logging
import time
from math import inf

from app.services.errors import StorageError

_REMEMBERED_SECONDS = 10
_log = logging.getLogger(__name__)


class FailedWrites:
    """A trial is small, so it may pass where real writes do not. Then these keep the service from looking ready."""

    def __init__(self) -> None:
        self._last = -inf
        self._cause: str | None = None
        self._shown_by_trial = False

    @property
    def seconds_since_last(self) -> float:
        return time.monotonic() - self._last

    def note(self, error: BaseException) -> bool:
        """False, and nothing is noted, for an error of another kind."""
        if (fault := StorageError.of(error)) is None:
            return False
        if fault.cause != self._recent_cause():
            _log.error("Nothing can be stored: %s", fault.cause)
        self._last, self._cause = time.monotonic(), fault.cause
        return True

    def note_success(self) -> None:
        self._cause = None

    def cause_given(self, trial_cause: str | None) -> str | None:
        """Why nothing can be stored, given a fresh trial. A fault that trials saw is over when they pass."""
        if self._shown_by_trial and not trial_cause:
            self._cause = None
        self._shown_by_trial = trial_cause is not None
        return trial_cause or self._recent_cause()

    def _recent_cause(self) -> str | None:
        return self._cause if self.seconds_since_last < _REMEMBERED_SECONDS else None
