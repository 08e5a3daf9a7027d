"""Every study. A new one is a module and a line here."""

from collections.abc import Mapping
from typing import Any

from app.studies.base import Study, StudyOutcome
from app.studies.congestion import CONGESTION

__all__ = ["STUDIES", "Study", "StudyOutcome"]

_ALL: tuple[Study[Any, Any], ...] = (CONGESTION,)
STUDIES: Mapping[str, Study[Any, Any]] = {study.kind: study for study in _ALL}
