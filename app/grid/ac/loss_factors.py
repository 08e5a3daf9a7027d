"""The part of a price that is due to losses, from a solved state alone.

With J the Jacobian of the power flow, the solution of Jᵀ·m = 0 with m = 1 at a reference is the MW that the
reference must give for one more MW of load at each bus. Then loss price = energy price × (m − 1). An optimum's own
duals solve the same system unless a rating, a schedule or the voltage limit of an uncontrolled bus binds.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from app.domain.fields import BoolArray, FloatArray
from app.domain.operating_point import OperatingPoint
from app.grid.ac.network import AcNetwork, ComplexArray
from app.grid.ac.state import reactive_limits_mvar, stored_voltages
from app.grid.model import Grid
from app.grid.solver import NOISE_MW
from app.grid.topology import sums


def delivery_factors(
    network: AcNetwork, voltage: ComplexArray, holds: BoolArray, last_resort: BoolArray
) -> FloatArray | None:
    """m by bus, against each island's slack bus. None where the Jacobian is singular.

    The buses of `holds` keep their voltage; in an island that has none, those of `last_resort` do.
    """
    grid = network.grid
    is_lossy = (sums(grid.island, grid.is_generating) > 0) & ~network.is_lossless
    if not is_lossy.any():
        return np.ones(grid.bus_count)
    holds = np.where((sums(grid.island, holds) > 0)[grid.island], holds, last_resort)
    slacks = network.node[grid.slack_bus[is_lossy]]
    has_p = is_lossy[network.node_island]
    has_q = has_p & (sums(network.node, holds) == 0)
    has_p[slacks] = False
    unknown = np.append(has_p, has_q)

    node_voltage = (voltage / network.ratio)[network.first_bus]
    at_nodes = sparse.diags_array(node_voltage)
    own = sparse.diags_array(node_voltage * (network.admittance @ node_voltage).conj())
    mutual = at_nodes @ (network.admittance @ at_nodes).conj()
    # By the angles, and by the logarithms of the sizes.
    by_state = sparse.hstack([1j * (own - mutual), own + mutual])
    jacobian = sparse.csr_array(sparse.vstack([by_state.real, by_state.imag]))[:, unknown]
    delivery = np.ones(len(unknown))
    try:
        delivery[unknown] = splu(jacobian[unknown].T.tocsc()).solve(-jacobian[slacks].sum(axis=0))
    except RuntimeError:
        return None
    return np.asarray(delivery[network.node])


@np.errstate(all="ignore")
def load_weighted_loss_price(grid: Grid, point: OperatingPoint, load_mw_by_bus: FloatArray) -> FloatArray:
    """By bus: the loss part of its price, when one more MW comes from all its island's loads, pro rata.

    `grid` is the period's own. In an island without load, the buses with a generator weigh equally. NaN where
    there is no price, and 0 where the point has no loss prices. The slack bus plays no part.
    """
    if point.price is None:
        return np.zeros(grid.bus_count)
    if point.loss_price is None or point.q_mvar is None:
        return point.price * 0
    low_mvar, high_mvar = reactive_limits_mvar(grid)
    has_spare = (low_mvar + NOISE_MW < point.q_mvar) & (point.q_mvar < high_mvar - NOISE_MW)
    holds = sums(grid.generator_bus, has_spare, grid.bus_count) > 0
    delivery = delivery_factors(AcNetwork(grid), stored_voltages(point), holds, grid.is_generating)
    if delivery is None:
        return point.price * 0
    island, weight = grid.island, np.maximum(load_mw_by_bus, 0)
    weight = np.where((sums(island, weight) > 0)[island], weight, grid.is_generating)
    weight = np.where((sums(island, weight) > 0)[island], weight, 1.0)
    energy, reference = (
        (sums(island, np.where(weight > 0, weight * values, 0)) / sums(island, weight))[island]
        for values in (point.price, delivery)
    )
    return np.where(np.isnan(point.price), np.nan, energy * (delivery / reference - 1))
