"""The forms in which the pieces of a study wait for one another. A run's are those of `runs.chunk_totals`."""

from pydantic import TypeAdapter

from app.db.packing import pack_arrays, unpack_arrays
from app.domain.errors import Fault, InputError, TooLargeError, UnsolvableError
from app.studies.runner import Figures

_REFUSAL_MARK = b"refused:"
_REFUSAL = TypeAdapter(tuple[str, tuple[Fault, ...]])
_ERRORS = {error.code: error for error in (InputError, UnsolvableError, TooLargeError)}


def pack_figures(figures: Figures) -> bytes:
    """Bit for bit."""
    arrays = {name: value for name, value in figures.items() if not isinstance(value, list)}
    return pack_arrays(arrays, {name: value for name, value in figures.items() if name not in arrays})


def unpack_figures(packed: bytes) -> Figures:
    arrays, rows = unpack_arrays(packed)
    return {**arrays, **rows}


def pack_refusal(error: InputError) -> bytes:
    """The study decides what it means: it may add where it arose, or go on without that run."""
    return _REFUSAL_MARK + _REFUSAL.dump_json((error.code, error.faults))


def raise_if_refusal(packed: bytes) -> None:
    if packed.startswith(_REFUSAL_MARK):
        code, faults = _REFUSAL.validate_json(packed.removeprefix(_REFUSAL_MARK))
        raise _ERRORS[code](*faults)
