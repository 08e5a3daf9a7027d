"""What the writer of a Parquet file meant by a column, where the type that Arrow reads does not say it."""

import base64
import json
from contextlib import suppress
from typing import Any

from app.formats.tabular.cells.text import Unreadable
from app.formats.tabular.cells.zones import place_named
from app.formats.tabular.sheet import Sheet

_PANDAS_PERIOD = "pandas.period"


def is_number(kind: Any) -> bool:
    import pyarrow as pa

    tests = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_null)
    return any(test(kind) for test in tests)


class Meanings:
    def __init__(self, metadata: Any, fields: list[Any]) -> None:
        self._metadata, self._fields = metadata, fields
        self._notes: dict[bytes, bytes] = metadata.metadata or {}
        self._in_pandas = _pandas_columns(self._notes.get(b"pandas", b"{}"))

    def unreadable(self) -> dict[int, Unreadable]:
        """The columns whose numbers are a code for something else, as 20454 is for a day of pandas."""
        found = {}
        for n, field in enumerate(self._fields):
            # Arrow knows an extension type only once its library has registered it in this process.
            noted = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode(errors="replace")
            name = getattr(field.type, "extension_name", noted)
            if self._in_pandas.get(field.name, ("", ""))[0].startswith("period["):
                name = _PANDAS_PERIOD
            if name and is_number(getattr(field.type, "storage_type", field.type)):
                found[n] = Unreadable(
                    "pandas periods are not read: write their starts, with to_timestamp()"
                    if name == _PANDAS_PERIOD
                    else f"the extension type {name[:60]!r} is not read: write plain numbers, text or times"
                )
        return found

    def zones(self, sheet: Sheet) -> dict[int, str | None]:
        """Of each column of timestamps: the zone of its instants, or None if it holds the clock on the wall."""
        import pyarrow as pa

        zones = {n: f.type.tz for n, f in enumerate(self._fields) if pa.types.is_timestamp(f.type)}
        written = self._written_zones() if zones else {}
        for n, zone in zones.items():
            if self._metadata.schema.column(n).physical_type == "INT96":
                zones[n] = written[n] if n in written else self._assumed_zone(sheet, self._fields[n].name)
            elif zone == "UTC":
                zones[n] = written.get(n) or zone
        return zones

    def _written_zones(self) -> dict[int, str | None]:
        """Arrow does not put them back on INT96 or categories, nor from the notes of pandas alone."""
        import pyarrow as pa

        zones: dict[int, str | None] = {}
        for n, field in enumerate(self._fields):
            dtype, zone = self._in_pandas.get(field.name, ("", ""))
            if zone:
                zones[n] = str(place_named(zone) or "UTC")
            elif dtype.startswith("datetime64"):
                zones[n] = "UTC" if "," in dtype else None
        if encoded := self._notes.get(b"ARROW:schema"):
            schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(encoded)))
            if schema.names == [field.name for field in self._fields]:
                kinds = (getattr(kind, "value_type", kind) for kind in schema.types)
                zones |= {n: kind.tz for n, kind in enumerate(kinds) if pa.types.is_timestamp(kind)}
        return zones

    def _assumed_zone(self, sheet: Sheet, name: str) -> str | None:
        """The format leaves it open. Spark and Hive convert to UTC, and Impala writes the time as it is given."""
        is_impala = (self._metadata.created_by or "").lower().startswith("impala")
        how = (
            "local time, as Impala writes them. If they are in UTC, set time_zone to UTC"
            if is_impala
            else "UTC, as Spark and Hive write them, whatever time_zone says. "
            "If they are local time, write them as text or as timestamps without a zone (TIMESTAMP_NTZ)"
        )
        message = f"Column '{name}' of {sheet.label} has INT96 timestamps, which state no zone"
        sheet.reading.warn("time_zone_assumed", f"{message}. They were read as {how}.")
        return None if is_impala else "UTC"


def _pandas_columns(note: bytes) -> dict[str, tuple[str, str]]:
    """By column: its dtype and its time zone. A note that cannot be read says nothing."""
    with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {
            column.get("field_name") or column["name"]: (
                str(column.get("numpy_type")),
                str((column.get("metadata") or {}).get("timezone") or ""),
            )
            for column in json.loads(note)["columns"]
        }
    return {}
