"""The state of the network in one period."""

from dataclasses import dataclass

from app.domain.fields import FloatArray


@dataclass(frozen=True, slots=True)
class OperatingPoint:
    """Arrays follow the order of `app.grid.model.Grid`. A field that a mode does not give is None.

    Every field is a float array, a float or another point, so that a point is stored by its field names alone.
    """

    injection_mw: FloatArray
    """By terminal; a withdrawal is negative."""
    flow_mw: FloatArray
    """By branch, at `from_bus` (at mid-line where the dispatch says so)."""
    loss_mw: FloatArray | None = None
    """By branch."""
    price: FloatArray | None = None
    """By bus; NaN where there is none, as in an island without a generator."""
    loss_price: FloatArray | None = None
    """By bus: the part of the price that is due to losses."""
    shadow_price: FloatArray | None = None
    """By branch: the cost per hour saved by one more MW of rating."""
    v_pu: FloatArray | None = None
    """By bus."""
    angle_deg: FloatArray | None = None
    """By bus, in the AC modes."""
    q_mvar: FloatArray | None = None
    """By generator."""
    cost_per_hour: float | None = None
    """The OPF's objective: generation, hurdles and shed load."""
    interface_shadow_price: FloatArray | None = None
    """By interface: the cost per hour saved by one more MW of room."""
    binding_contingencies: FloatArray | None = None
    """A row for each limit that binds after a loss: the lost branch, the full one, its flow, the shadow price."""
    with_transactions: "OperatingPoint | None" = None
    """The same period with the transactions dispatched too, for a method that compares the two."""
