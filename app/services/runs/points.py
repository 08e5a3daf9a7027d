"""Operating points in their stored form: one record a period, an array a field."""

from collections.abc import Callable, Iterator
from dataclasses import fields
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np

from app.db.packing import pack_arrays, unpack_arrays
from app.domain.fields import FloatArray
from app.domain.operating_point import OperatingPoint
from app.plan import Plan

Order = dict[str, list[Any]]

_FIELDS = [field.name for field in fields(OperatingPoint)]
_JOINT = "with_transactions"
_ELEMENTS_OF = {
    "interface_shadow_price": "interfaces",
    "injection_mw": "terminals",
    "q_mvar": "generators",
    **dict.fromkeys(("flow_mw", "loss_mw", "shadow_price"), "branches"),
    **dict.fromkeys(("price", "loss_price", "v_pu", "angle_deg"), "buses"),
}
_MOST_BYTES_IN_MEMORY = 16 * 2**20


def _figures(point: OperatingPoint) -> dict[str, Any]:
    given = {name: value for name in _FIELDS if (value := getattr(point, name)) is not None}
    if joint := given.pop(_JOINT, None):
        given |= {f"{_JOINT}/{name}": value for name, value in _figures(joint).items()}
    return given


def _point(figures: dict[str, Any]) -> OperatingPoint:
    joint = {name.partition("/")[2]: figures.pop(name) for name in list(figures) if "/" in name}
    return OperatingPoint(**figures, with_transactions=_point(joint) if joint else None)


def pack_point(point: OperatingPoint) -> bytes:
    given = _figures(point)
    arrays = {name: value for name, value in given.items() if isinstance(value, np.ndarray)}
    return pack_arrays(arrays, {name: float(value) for name, value in given.items() if name not in arrays})


def unpack_point(packed: bytes) -> OperatingPoint:
    arrays, values = unpack_arrays(packed)
    return _point({**arrays, **values})


def order_of(plan: Plan) -> Order:
    """Which element each place in a point's arrays stands for."""
    grid, schedule = plan.grid, plan.schedule
    generators = [unit.id for unit in grid.generators]
    first = schedule.first_transaction
    legs = [
        [schedule.transactions[participant - first].id, grid.bus_ids[bus]]
        for participant, bus in zip(
            schedule.terminal_participant[first:].tolist(),
            schedule.terminal_bus[first:].tolist(),
            strict=True,
        )
    ]
    terminals = [*generators, *(load.id for load in grid.loads), *legs]
    return {
        "buses": grid.bus_ids,
        "branches": grid.branch_ids,
        "generators": generators,
        "terminals": terminals,
        **({"interfaces": [interface.id for interface in grid.interfaces]} if grid.interfaces else {}),
    }


def point_reader(stored: Order, wanted: Order) -> Callable[[bytes], OperatingPoint]:
    """Reads points that were stored in one order into another, should a release ever change it."""
    if stored == wanted:
        return unpack_point
    places = {}
    for elements, names in wanted.items():
        then, now = (np.argsort(list(map(repr, ids)), kind="stable") for ids in (stored[elements], names))
        places[elements] = then[np.argsort(now)]

    def moved(field: str, array: FloatArray) -> FloatArray:
        if field != "binding_contingencies":
            return array[places[_ELEMENTS_OF[field]]]
        return np.column_stack([np.argsort(places["branches"])[array[:, :2].astype(np.intp)], array[:, 2:]])

    def read(packed: bytes) -> OperatingPoint:
        arrays, values = unpack_arrays(packed)
        return _point(
            {name: moved(name.rpartition("/")[2], array) for name, array in arrays.items()} | values
        )

    return read


class PointSpool:
    """Holds a run's points until they are stored, on disk once they are many."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._places: dict[int, tuple[int, int]] = {}

    def keep(self, period: int, point: OperatingPoint) -> None:
        self._places[period] = self._file.seek(0, 2), self._file.write(pack_point(point))

    def point(self, period: int) -> OperatingPoint:
        return unpack_point(self._packed(period))

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        return ((period, self._packed(period)) for period in self._places)

    def _packed(self, period: int) -> bytes:
        offset, length = self._places[period]
        self._file.seek(offset)
        return self._file.read(length)

    def close(self) -> None:
        self._file.close()
