from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from app.domain.errors import Fault, listing, pointer, refuse
from app.domain.fields import BoolArray, FloatArray, Id, IntArray, NonNegative, Series, Share, series_values
from app.grid.model import floats
from app.grid.schedule_checks import length_faults
from app.grid.topology import sums
from app.methods.parts.costs import ratio
from app.methods.parts.scope import Allocation, Period, Scope
from app.methods.parts.transit import Borders, Transit, TransitMethod
from app.methods.parts.workings import Cost, Earning, Term, Workings, even_term, lump_term


class TransitFund(TransitMethod):
    """Areas are paid for the losses that transit causes and share a fund, in the manner of Europe's scheme."""

    name: Literal["transit_fund"] = "transit_fund"
    annual_fund: NonNegative
    """The infrastructure fund for a year."""
    transit_weight: Share = 0.75
    """The part of the fund shared by transit. The rest goes by transit² / (transit + load)."""
    loss_price_per_mwh: dict[Id, Series] = Field(default_factory=dict)
    """Area id to its own price for losses."""
    outside_areas: tuple[Id, ...] = ()
    """Areas that are no members: they are paid nothing, and contribute nothing by net flow."""
    perimeter_fee_per_mwh: NonNegative | None = None
    """On every MWh that a member exchanges with an outside area, in either direction."""
    perimeter_payer: Literal["member", "outsider"] = "member"
    """The area at which end of the tie line pays that fee."""

    @property
    def reads_costs(self) -> bool:
        return False

    def _members(self, scope: Scope) -> BoolArray:
        return np.array([area not in self.outside_areas for area in scope.ownership.areas])

    def faults(self, scope: Scope) -> Iterator[Fault]:
        yield from super().faults(scope)
        for field in ("outside_areas", "loss_price_per_mwh"):
            for area in getattr(self, field):
                if area not in scope.ownership.areas:
                    yield Fault(f"{field}: there is no area '{area}'", pointer("method", field))
        for area, series in self.loss_price_per_mwh.items():
            path = ("method", "loss_price_per_mwh", area)
            yield from length_faults(series, scope.schedule.dispatch.periods, f"area '{area}'", *path)
        if self.outside_areas and self.perimeter_fee_per_mwh is None:
            problem = (
                f"exchanges with {listing(self.outside_areas)} need a perimeter_fee_per_mwh, if only of 0"
            )
            yield Fault(problem, "/method/perimeter_fee_per_mwh")
        if self.residual != "none" or self.by_voltage:
            yield Fault(
                "a fund belongs to no branch, so it has no residual and no totals by voltage", "/method"
            )

    def unread(self, scope: Scope) -> Iterator[str]:
        yield from super().unread(scope)
        if self.perimeter_fee_per_mwh and not self.outside_areas:
            yield "perimeter_fee_per_mwh is read only with outside_areas"

    def allocate(self, scope: Scope, period: Period) -> Allocation:
        members, area_count = self._members(scope), len(scope.ownership.areas)
        transit = self.transit(scope, period, members)
        parts = np.zeros(scope.participant_count)
        parts[scope.first_area :] = ratio(transit.net_flow_mw * members, transit.net_flow_mw @ members)
        exchanged_mwh = np.pad(
            self._perimeter_mwh(scope, period, transit.borders, members), (scope.first_area, 0)
        )
        fees = exchanged_mwh * (self.perimeter_fee_per_mwh or 0)

        branch_losses = self._loss_compensation(scope, period, transit)
        area_losses = sums(scope.ownership.bus_area[scope.grid.from_bus], branch_losses, area_count)
        fund, fund_share = self.annual_fund * period.year_share, self._fund_shares(scope, period, transit)
        to_owners = (0, len(scope.ownership.owners) - area_count)
        amounts = {
            "infrastructure": np.outer(parts, np.pad((fund - fees.sum()) * fund_share, to_owners)),
            "losses": np.outer(parts, np.pad(area_losses, to_owners)),
            "perimeter_fee": np.outer(fees, np.pad(fund_share, to_owners)),
        }
        added_mw = np.abs(transit.flow_with_mw) - np.abs(transit.flow_without_mw)

        def usage(participants: IntArray, branches: IntArray) -> tuple[FloatArray, FloatArray]:
            part = parts[participants]
            return np.outer(part, added_mw[branches]), np.outer(part, branch_losses[branches])

        def terms() -> Iterator[Term]:
            net_flow_mw = np.pad(transit.net_flow_mw * members, (scope.first_area, 0))
            # The fund is raised only while some area carries transit.
            rest = Cost(fund - fees.sum(), charged_part=fund_share.sum())
            yield lump_term("infrastructure", rest, net_flow_mw, net_flow_mw.sum())
            yield even_term("losses", Cost(branch_losses), net_flow_mw, added_mw)
            own_fees = Cost(fees, exchanged_mwh, "MWh", fund_share.sum())
            yield lump_term("perimeter_fee", own_fees, exchanged_mwh, exchanged_mwh, "MWh")

        def earnings() -> Iterator[Earning]:
            areas, paid = np.arange(area_count), parts.sum()
            rest, of_fees = (fund - fees.sum()) * fund_share, fees.sum() * fund_share
            yield Earning("infrastructure", areas, None, fund_share, Cost(rest), rest * paid)
            home, branches = scope.ownership.bus_area[scope.grid.from_bus], np.arange(scope.grid.branch_count)
            yield Earning("losses", home, branches, 1.0, Cost(branch_losses), branch_losses * paid)
            yield Earning("perimeter_fee", areas, None, fund_share, Cost(of_fees), of_fees)

        unrecovered = fund + area_losses.sum() - sum(values.sum() for values in amounts.values())
        off_branch = (amounts["infrastructure"] + amounts["perimeter_fee"]).sum(axis=1)
        return Allocation(
            amounts, np.array([unrecovered]), usage, off_branch=off_branch, workings=Workings(terms, earnings)
        )

    def _fund_shares(self, scope: Scope, period: Period, transit: Transit) -> FloatArray:
        transit_mw, area = transit.transit_mw, scope.ownership.bus_area[scope.schedule.terminal_bus]
        load_mw = sums(area, np.maximum(-period.point.injection_mw, 0), len(transit_mw))
        load_factor = ratio(transit_mw**2, transit_mw + load_mw)
        by_transit, by_load = ratio(transit_mw, transit_mw.sum()), ratio(load_factor, load_factor.sum())
        return self.transit_weight * by_transit + (1 - self.transit_weight) * by_load

    def _perimeter_mwh(
        self, scope: Scope, period: Period, borders: Borders, members: BoolArray
    ) -> FloatArray:
        near, far = scope.ownership.bus_area[borders.bus], scope.ownership.bus_area[borders.far_bus]
        exchanged_mwh = np.abs(borders.leaving_mw) * (members[near] & ~members[far]) * period.hours
        payer = near if self.perimeter_payer == "member" else far
        return sums(payer, exchanged_mwh, len(members))

    def _loss_compensation(self, scope: Scope, period: Period, transit: Transit) -> FloatArray:
        """By branch. Losses go with the square of the flow, by `r_pu` or else by the metered loss."""
        grid, point, areas = scope.grid, period.point, scope.ownership.areas
        area = scope.ownership.bus_area[grid.from_bus]
        loss_per_mw2 = scope.once_for_all_grids(
            "r_per_mw", lambda: floats(b.r_pu for b in grid.branches) / grid.base_mva
        )
        if point.loss_mw is not None:
            loss_per_mw2 = np.where(
                loss_per_mw2 == 0, ratio(point.loss_mw, transit.flow_with_mw**2), loss_per_mw2
            )
        changed = (transit.transit_mw > 0)[area] & (
            np.abs(transit.flow_with_mw - transit.flow_without_mw) > 1e-9
        )
        lost_mwh = (
            loss_per_mw2 * (transit.flow_with_mw**2 - transit.flow_without_mw**2) * changed * period.hours
        )

        periods, index = scope.schedule.dispatch.periods, period.given.index
        price = floats(series_values(self.loss_price_per_mwh.get(a, np.nan), periods)[index] for a in areas)
        lossy = sums(area, (loss_per_mw2 != 0) & ~scope.is_tie & ~grid.is_link, len(areas)) > 0
        needed_by = "paying its area for the losses of transit"
        unpriced = (areas[number] for number in np.unique(area[(lost_mwh != 0) & np.isnan(price[area])]))
        refuse(
            [
                *grid.lacking("r_pu", changed & (~lossy & (np.nan_to_num(price) != 0))[area], needed_by),
                *(
                    Fault(f"area '{name}' has no loss price", pointer("method", "loss_price_per_mwh", name))
                    for name in unpriced
                ),
            ]
        )
        if len(lossless := np.unique(area[changed & (~lossy & np.isnan(price))[area]])):
            names = listing([areas[number] for number in lossless])
            scope.warn(
                "no_transit_losses", f"area(s) {names} have no r_pu and no loss price, so no losses are paid"
            )
        return lost_mwh * np.nan_to_num(price)[area]
