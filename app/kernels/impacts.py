"""Counted impacts, summed without ever being stored.

factor  = ptdf[participant, branch] + offset[period, branch]
counted = mw[period, participant] × factor × (forward[period, branch] if factor > 0 else backward[period, branch])
"""

from app.kernels.compiling import FloatRows, OutFloatRows, inlined, kernel

# So many branches at a time keep the rows of the innermost loop in the first-level cache.
_WIDTH = 256


@inlined
def _counted(mw: float, factor: float, forward: float, backward: float) -> float:
    return mw * factor * (forward if factor > 0 else backward)


@kernel
def sum_over_participants(
    ptdf: FloatRows,
    offset: FloatRows,
    mw: FloatRows,
    forward: FloatRows,
    backward: FloatRows,
    totals: OutFloatRows,
) -> None:
    """Adds to periods × branches. The participants must be a multiple of four."""
    for start in range(0, ptdf.shape[1], _WIDTH):
        some = slice(start, start + _WIDTH)
        for period in range(len(mw)):
            shift, ahead, back = offset[period][some], forward[period][some], backward[period][some]
            total, own = totals[period][some], mw[period]
            for who in range(0, len(ptdf), 4):
                a, b, c, d = ptdf[who][some], ptdf[who + 1][some], ptdf[who + 2][some], ptdf[who + 3][some]
                a_mw, b_mw, c_mw, d_mw = own[who], own[who + 1], own[who + 2], own[who + 3]
                for n in range(len(total)):
                    by, up, down = shift[n], ahead[n], back[n]
                    one = _counted(a_mw, a[n] + by, up, down) + _counted(b_mw, b[n] + by, up, down)
                    total[n] += one + (
                        _counted(c_mw, c[n] + by, up, down) + _counted(d_mw, d[n] + by, up, down)
                    )


@kernel
def sum_over_periods(
    ptdf: FloatRows,
    offset: FloatRows,
    mw: FloatRows,
    forward: FloatRows,
    backward: FloatRows,
    totals: OutFloatRows,
) -> None:
    """Adds to participants × branches. The periods must be a multiple of four."""
    for start in range(0, ptdf.shape[1], _WIDTH):
        some = slice(start, start + _WIDTH)
        for t in range(0, len(mw), 4):
            a, a_up, a_down = offset[t][some], forward[t][some], backward[t][some]
            b, b_up, b_down = offset[t + 1][some], forward[t + 1][some], backward[t + 1][some]
            c, c_up, c_down = offset[t + 2][some], forward[t + 2][some], backward[t + 2][some]
            d, d_up, d_down = offset[t + 3][some], forward[t + 3][some], backward[t + 3][some]
            for who in range(len(ptdf)):
                own, total = ptdf[who][some], totals[who][some]
                a_mw, b_mw, c_mw, d_mw = mw[t, who], mw[t + 1, who], mw[t + 2, who], mw[t + 3, who]
                for n in range(len(total)):
                    factor = own[n]
                    one = _counted(a_mw, factor + a[n], a_up[n], a_down[n])
                    one += _counted(b_mw, factor + b[n], b_up[n], b_down[n])
                    other = _counted(c_mw, factor + c[n], c_up[n], c_down[n])
                    total[n] += one + (other + _counted(d_mw, factor + d[n], d_up[n], d_down[n]))
