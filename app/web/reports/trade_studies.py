"""What the reports show of the studies of trade across borders."""

from collections import defaultdict
from decimal import Decimal

from app.studies.border_capacity.result import BorderCapacityResult
from app.studies.trade.result import TradeResult
from app.studies.trade_sweep import TradeSweepResult
from app.web.reports.heat_map import heat_map
from app.web.reports.line_chart import line_chart
from app.web.reports.listing import Listing, listing
from app.web.reports.page import Caution, Headline, Section, headline
from app.web.reports.study_parts import Findings, before_and_after, payment_section
from app.web.reports.wording import figure, plain, words


def trade(result: TradeResult, code: str) -> Findings:
    def by_area(title: str, stem: str) -> Listing | None:
        columns = before_and_after("area", "Area", stem)
        return listing(
            f"{title}, {code}", result.areas, columns, bars=f"{stem}before {stem}after", total=True
        )

    has_shed_load = any(row.shed_cost_before or row.shed_cost_after for row in result.areas)
    changes: dict[str, dict[str, Decimal]] = defaultdict(dict)
    for cell in result.wheeling:
        changes[cell.area][cell.owner] = cell.change
    gains = "area payments_change uncompensated_change compensation_paid compensation_received social_benefit shortfall"
    roles = "area role net_export_mwh transit_mwh average_price_before average_price_after"
    borders = "from_area to_area energy_mwh loop_mwh net_mwh"
    owners = before_and_after("owner", "Owner", "income_")
    return Findings(
        [
            headline(
                "Dispatch cost saved", result.dispatch_cost_saving, code, f"With {result.exports} exports"
            ),
            headline(
                "Hurdles",
                result.hurdles_after,
                code,
                f"{figure(result.hurdles_before)} before",
            ),
            headline("Compensation", result.compensation, code, "From areas that save to those that lose"),
            headline("Social benefit", result.social_benefit, code, "Savings left after compensation"),
            headline("Shortfall", result.shortfall, code, "Losses left after compensation"),
        ],
        [
            Section(
                "Who gains and who loses",
                "An area's payments are its loads' energy, served or shed, and its wheeling. A fall is a saving.",
                [listing(f"By area, {code}", result.areas, gains, bars="payments_change", total=True)],
            ),
            Section(
                "Exports and prices",
                f"Prices are in {code}/MWh.",
                [
                    listing("By area", result.areas, roles, bars="net_export_mwh"),
                    listing("By border", result.flows, borders, bars="energy_mwh", largest="energy_mwh"),
                ],
            ),
            Section(
                "Before and after",
                "Before, each area serves itself. After, they trade.",
                [
                    by_area("Dispatch cost", "dispatch_cost_"),
                    by_area("Shed load, at its value", "shed_cost_") if has_shed_load else None,
                    by_area("Load payments", "load_payments_"),
                    by_area("Generator revenue", "generator_revenue_"),
                    by_area("Wheeling charges", "wheeling_charges_"),
                ],
            ),
            Section(
                "Owners",
                "",
                [
                    listing(f"Income, {code}", result.owners, owners, bars="income_change", total=True),
                    heat_map(f"Change in the settlement matrix, {code}", "Paying area ↓ Owner →", changes),
                ],
            ),
            payment_section(result.payments, code),
        ],
    )


def trade_sweep(result: TradeSweepResult, code: str) -> Findings:
    points = sorted(result.points, key=lambda point: point.amount_mw)
    amounts_mw = [point.amount_mw for point in points]
    costs = [None if point.dispatch_cost is None else float(point.dispatch_cost) for point in points]
    best_mw, best_cost = result.best_amount_mw, result.best_dispatch_cost
    mark = None
    if best_mw is not None and best_cost is not None:
        mark = best_mw, float(best_cost), f"Best: {plain(round(best_mw, 1))} MW"
    axis = f"Export from {result.from_area} to {result.to_area}, MW"
    prices = {
        f"Exporter ({result.from_area})": [point.exporter_price for point in points],
        f"Importer ({result.to_area})": [point.importer_price for point in points],
    }
    rows = [
        {
            **vars(point),
            "marked": point.amount_mw == best_mw,
            "outcome": "Best" if point.amount_mw == best_mw else "" if point.delivered else "Not deliverable",
        }
        for point in points
    ]
    columns = (
        "amount_mw dispatch_cost saving exporter_price importer_price wheeling_charges unserved_mwh outcome"
    )
    refused = [point for point in points if not point.delivered]
    return Findings(
        [
            headline("Best export tried", best_mw, "MW", f"From {result.from_area} to {result.to_area}"),
            headline("Its saving", result.best_saving, code, "Against no export"),
            headline("Its dispatch cost", best_cost, code),
            headline(
                "Optimal export",
                result.optimal_amount_mw,
                "MW",
                f"Chosen freely, at a cost of {figure(result.optimal_dispatch_cost)} {code}",
            ),
        ],
        [
            Section(
                "Cost against the amount",
                "",
                [
                    None if mark else Caution("None of the amounts tried can be delivered."),
                    line_chart(f"Dispatch cost, {code}", axis, amounts_mw, {"Cost": costs}, mark=mark),
                    line_chart(f"Mean prices, {code}/MWh", axis, amounts_mw, prices),
                ],
            ),
            Section(
                "The amounts tried",
                "",
                [
                    listing(f"Money in {code}", rows, columns, most=len(rows)),
                    listing("Why some cannot be delivered", refused, "amount_mw problem", most=3, sums=False),
                ],
            ),
        ],
    )


def border_capacity(result: BorderCapacityResult, code: str) -> Findings:
    periods = result.periods
    numbers = [period.period for period in periods]
    flows = {"Flow": [p.flow_mw for p in periods], "Wanted": [p.wanted_mw for p in periods]}
    prices = {
        "Implicit auction": [p.surcharge_per_mwh for p in periods],
        "Explicit auction": [p.auction_price_per_mwh for p in periods],
    }
    mechanisms = [{**vars(m), "marked": m.mechanism == result.mechanism} for m in result.mechanisms]
    totals = "owner_income operator_cost"
    columns = "period congested wanted_mw flow_mw offered_mw surcharge_per_mwh auction_price_per_mwh"
    bids = "bid bidder asked_mwh allocated_mwh amount"
    shed = "load shed_mwh redispatch counter_trading"
    moves = "generator up_mwh down_mwh redispatch counter_trading"
    return Findings(
        [
            Headline(
                "Mechanism", words(result.mechanism), "", f"From {result.from_area} to {result.to_area}"
            ),
            headline("Congested", result.congested_hours, "hours"),
            headline("Congestion rent", result.congestion_rent, code, "An implicit auction's revenue"),
            headline("Auction revenue", result.auction_revenue, code, "An explicit auction's revenue"),
            headline("Hurdles", result.hurdle_change or None, code, "Their part of the cost of redispatch"),
        ],
        [
            Section(
                "The mechanisms side by side",
                "An auction brings the owners an income. Moving generators costs the operators. The chosen is in bold.",
                [listing(f"By mechanism, {code}", mechanisms, f"mechanism {totals}", bars=totals)],
            ),
            Section(
                "The border",
                "The wanted flow is the one that the dispatch would choose if the border had no limit.",
                [
                    line_chart("Flow, MW", "Period", numbers, flows, period_name=plain),
                    line_chart(
                        f"Price of capacity, {code}/MWh", "Period", numbers, prices, period_name=plain
                    ),
                    listing("By period", periods, columns, bars="flow_mw wanted_mw", most=12),
                    listing(f"Bids, {code}", result.bids, bids, bars="allocated_mwh asked_mwh", total=True),
                    listing(
                        f"Generators moved, {code}", result.moves, moves, largest="redispatch", total=True
                    ),
                    listing(f"Load shed, {code}", result.shed, shed, largest="redispatch", total=True),
                ],
            ),
            Section(
                "Net positions",
                "What each party receives under the chosen mechanism. A negative amount is paid.",
                [listing(f"By party, {code}", result.positions, "party kind net", bars="net", largest="net")],
            ),
            payment_section(result.payments, code),
        ],
    )
