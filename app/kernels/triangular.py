"""A triangular solve for many right-hand sides at once, which SuperLU takes one by one."""

from app.kernels.compiling import Floats, OutFloatRows, Places, kernel


@kernel
def eliminate(values: OutFloatRows, target: Places, source: Places, weight: Floats) -> None:
    """For each entry in turn: row `target` less `weight` × row `source`."""
    for entry in range(len(weight)):
        changed, used, factor = values[target[entry]], values[source[entry]], weight[entry]
        for column in range(len(changed)):
            changed[column] -= factor * used[column]
