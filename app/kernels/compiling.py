"""Compiles a function for the types that it is annotated with.

There is no fast math: sums keep their order, so a kernel gives the same bits on every processor.
"""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])


def _array(element: Any, dimensions: int, *, readonly: bool = True) -> Any:
    return numba.types.Array(element, dimensions, "C", readonly=readonly)


Floats = Annotated[NDArray[np.float64], _array(numba.float64, 1)]
FloatRows = Annotated[NDArray[np.float64], _array(numba.float64, 2)]
Ints = Annotated[NDArray[np.intp], _array(numba.intp, 1)]
FlagRows = Annotated[NDArray[np.bool_], _array(numba.boolean, 2)]
# Unsigned, which spares every use the test for an index from the end.
Places = Annotated[NDArray[np.uint32], _array(numba.uint32, 1)]
PlaceRows = Annotated[NDArray[np.uint32], _array(numba.uint32, 2)]
OutFloats = Annotated[NDArray[np.float64], _array(numba.float64, 1, readonly=False)]
OutFloatRows = Annotated[NDArray[np.float64], _array(numba.float64, 2, readonly=False)]
OutInts = Annotated[NDArray[np.intp], _array(numba.intp, 1, readonly=False)]
OutIntRows = Annotated[NDArray[np.intp], _array(numba.intp, 2, readonly=False)]
OutFlags = Annotated[NDArray[np.bool_], _array(numba.boolean, 1, readonly=False)]
OutPlaces = Annotated[NDArray[np.uint32], _array(numba.uint32, 1, readonly=False)]
OutPlaceRows = Annotated[NDArray[np.uint32], _array(numba.uint32, 2, readonly=False)]

_SCALARS = {int: numba.intp, float: numba.float64, bool: numba.boolean}
# A kernel allocates nothing, so it needs no reference counts, which are costly in inner loops.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """For Python to call. Indices are not checked: its caller answers for the shapes."""
    hints = get_type_hints(function, include_extras=True)
    del hints["return"]
    signature = tuple(_SCALARS.get(hint) or hint.__metadata__[0] for hint in hints.values())
    try:
        return cast(Callable[..., None], numba.njit(signature, cache=True, **_OPTIONS)(function))
    except (RuntimeError, OSError, EOFError):  # No folder can hold the cache.
        return cast(Callable[..., None], numba.njit(signature, **_OPTIONS)(function))


def part(function: F) -> F:
    """For a kernel to call. It must stand in the same file, since the cache notices changes to that alone."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """As `part`, for the body of an inner loop."""
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))
