"""`app.methods.parts.earnings` for a block of periods."""

import numpy as np

from app.domain.fields import FloatArray
from app.grid.metered import mean_flows
from app.methods.blocks.base import Block, Money
from app.methods.parts.costs import holding_rates, ratio
from app.methods.parts.earnings import CostBasisMethod, RatedMethod


def at_rate(method: RatedMethod, block: Block, sent_mwh: FloatArray) -> Money:
    return Money(sent_mwh, holding_rates(block.scope, method.rate_per_mwh))


def earned(method: CostBasisMethod, block: Block, sent_mw: FloatArray) -> Money:
    sent_mw = sent_mw * method.charged(block.scope)
    if method.cost_basis == "rate":
        return at_rate(method, block, sent_mw * block.hours)
    return _costs(method, block).times(_earned_part(method, block, sent_mw))


def _costs(method: CostBasisMethod, block: Block) -> Money:
    earning = method.earning(block.scope)
    return Money(block.year_share, block.annual_costs(earning) * earning[block.scope.ownership.branch])


def _earned_part(method: CostBasisMethod, block: Block, sent_mw: FloatArray) -> FloatArray:
    loading = sent_mw / block.given.states.rating_mw
    if method.pool_periods:
        usual_mw, usual_loading = mean_flows(block.schedule)
        return np.where(method.earns_in_full(block.scope, usual_loading), ratio(sent_mw, usual_mw), loading)
    return np.where(method.earns_in_full(block.scope, loading), sent_mw > 0, loading)


def cost_to_recover(method: RatedMethod, block: Block) -> Money | None:
    if not isinstance(method, CostBasisMethod) or method.cost_basis == "rate":
        return None
    if not method.pool_periods:
        return _costs(method, block)
    mean_mw, mean_loading = mean_flows(block.schedule)
    mean_part = np.where(method.earns_in_full(block.scope, mean_loading), mean_mw > 0, mean_loading)
    shift = _earned_part(method, block, block.sent_mw) - mean_part
    return _costs(method, block).times(1 + shift * method.charged(block.scope))
