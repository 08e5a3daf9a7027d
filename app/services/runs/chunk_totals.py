"""A chunk's totals in the form in which they wait for the other chunks."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from app.db.packing import pack_arrays, unpack_arrays
from app.domain.results import Tariff
from app.engine import ChunkTotals, Recurring
from app.settlement.ledger import Ledger
from app.unsolved import Unsolved

_COMPONENT = "amounts/"
_UNSOLVED = TypeAdapter(tuple[Unsolved, ...])
_FIGURES = [field.name for field in fields(Ledger) if field.name not in ("amounts", "tariffs")]


def pack_totals(totals: ChunkTotals) -> bytes:
    """Bit for bit, so that the cents are those of a run in one process."""
    ledger = totals.ledger
    arrays = {name: np.asarray(value) for name in _FIGURES if (value := getattr(ledger, name)) is not None}
    arrays |= {_COMPONENT + name: amounts for name, amounts in ledger.amounts.items()}
    tariffs = [tariff.model_dump() for tariff in ledger.tariffs]
    told = {"warnings": list(map(asdict, totals.warnings)), "unsolved": list(map(asdict, totals.unsolved))}
    return pack_arrays(arrays, {"tariffs": tariffs, **told})


def unpack_totals(packed: bytes) -> ChunkTotals:
    arrays, values = unpack_arrays(packed)
    figures: dict[str, Any] = {
        name: array if array.ndim else float(array) for name, array in arrays.items() if name in _FIGURES
    }
    amounts = {name.removeprefix(_COMPONENT): array for name, array in arrays.items() if name not in _FIGURES}
    ledger = Ledger(**figures, amounts=amounts, tariffs=list(map(Tariff.model_validate, values["tariffs"])))
    unsolved = _UNSOLVED.validate_python(values.get("unsolved", ()))
    return ChunkTotals(ledger, tuple(Recurring(**warning) for warning in values["warnings"]), unsolved)
