"""The options of a dispatch, as they are written in a query string, a flag or a cell."""

from contextlib import suppress
from typing import Annotated, Any

import orjson
from pydantic import Field

from app.domain.dispatch import Dispatch
from app.domain.fields import LARGEST_NUMBER, Model, Text
from app.domain.parsing import parse


class DispatchOptions(Model):
    """Each is stored with the series. Absent: it stays as it is."""

    relax_minimums: bool | None = None
    """Lets the OPF take every generator down to 0 MW."""
    value_of_lost_load: Annotated[float, Field(gt=0, le=LARGEST_NUMBER)] | None = None
    """Per MWh: the price at which the OPF sheds load."""
    contingencies: Text | None = None
    """`n-1`, or branch ids with commas between them, or a JSON list of them."""
    enforce_reactive_limits: bool | None = None
    """In `ac_power_flow`, a generator at a reactive limit stays there."""

    def settings(self) -> dict[str, Any]:
        """As fields of a dispatch."""
        given = self.model_dump(include=set(DispatchOptions.model_fields), exclude_none=True)
        if self.contingencies is not None:
            given["contingencies"] = to_contingencies(self.contingencies)
        checked = parse(Dispatch, given)
        return {name: getattr(checked, name) for name in given}


def to_contingencies(text: str) -> Any:
    if text.replace(" ", "").lower() in ("n-1", "n−1", "n–1"):
        return "n-1"
    if text.lstrip().startswith("["):
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(text)
    return [name.strip() for name in text.split(",") if name.strip()]
