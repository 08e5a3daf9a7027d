"""A correction is read by its own options, and so perhaps otherwise than the upload that it corrects."""

from collections.abc import Iterator

from app.domain.errors import Notice
from app.formats.tabular.cells.units import to_unit
from app.formats.tabular.column_units import ENERGY_OF
from app.series.history import History
from app.series.layer import Key, Layer


def read_differently(history: History, correction: Layer) -> list[Notice]:
    """Where the correction states nothing, and the upload had stated what is not the default."""
    found: dict[str, Key] = {}
    covers: dict[Layer, bool] = {}
    for key in correction.given:
        for upload in history.uploads_of(key):
            if upload not in covers:
                covers[upload] = bool((upload.periods.holding(correction.periods.starts) >= 0).any())
            for difference in _differences(upload, correction, key) if covers[upload] else ():
                found.setdefault(difference, key)
    return [Notice("read_differently", f"The stored {key} {difference}") for difference, key in found.items()]


def _differences(upload: Layer, correction: Layer, key: Key) -> Iterator[str]:
    stored, own = upload.conventions, correction.conventions
    if key not in own.units and (text := stored.units.get(key)):
        unit = to_unit(text)
        is_energy = unit and unit.measures in ENERGY_OF.values() and (correction.periods.hours != 1).any()
        if unit is None or unit.factor != 1 or is_energy:
            yield f"came in {text}. This file states no unit and was not converted: if it is in the same, set unit."
    if stored.stamp_marks == "end" and own.stamp_marks is None:
        yield "came with the ends of periods. These stamps were read as starts: if not, set stamp_marks."
    if (stored.midnight, own.midnight) == ("last", "first"):
        yield "came with 00:00 at the end of its date. Here it was read as the start: write 24:00 for the end."
