"""A statement as it is printed."""

from collections.abc import Iterator

from app.billing.models import Figure, Statement
from app.billing.paper import FIGURE_HEADS, Line, Paper, Section, due_label, figure_cells, moment, money

_CLEARING = (
    "An area collects its participants’ charges, keeps its own earnings and passes on the rest. "
    "These transfers are how earnings and manual lines get paid; they do not come on top."
)
_mwh = "{:,.3f}".format


def statement_paper(s: Statement) -> Paper:
    return Paper(
        title=f"Statement for {s.party}: {s.cycle_name}, revision {s.revision}",
        kind="Statement of transmission charges",
        heading=s.party,
        facts=[
            f"{s.cycle_name}: {moment(s.start)} to {moment(s.end)}",
            f"Revision {s.revision} ({s.stage}), issued {moment(s.issued_at)}",
        ],
        due_label=due_label(s.amount_due),
        due=f"{money(abs(s.amount_due))} {s.currency}",
        addresses=[],
        sections=[section for section in _sections(s) if section.lines],
        footer=f"You pay a positive total, and are paid a negative one. Amounts are without tax. Cycle {s.cycle_id}.",
        issued_at=s.issued_at,
    )


def _line(figure: Figure, *labels: str) -> Line:
    return Line([*labels, *figure_cells(figure)])


def _part(figure: Figure, label: str) -> Line:
    return Line([label, *figure_cells(figure)], "part")


def _summary(s: Statement) -> Iterator[Line]:
    yield _line(s.charged, "Charges for using the network")
    yield from (_part(part, name.replace("_", " ")) for name, part in s.components.items())
    yield _line(s.earned, "Less earnings as an owner")
    if s.manual:
        yield _line(s.manual, "Manual lines")
    yield Line(["Total", *map(money, (s.total, s.previous_total, s.amount_due))], "sum")


def _charges(s: Statement) -> Iterator[Line]:
    for c in s.charges:
        yield _line(c, f"{c.participant} ({c.kind})", c.area, _mwh(c.energy_mwh), _mwh(c.previous_energy_mwh))
        yield from (
            _part(part, f"by component: {name.replace('_', ' ')}") for name, part in c.components.items()
        )
        yield from (_part(part, f"by owner: {name}") for name, part in c.by_owner.items())
        for label, mwh in (("of which estimated", c.estimated_mwh), ("share of the losses", c.loss_mwh)):
            if mwh is not None:
                yield Line([label, _mwh(mwh), *[""] * 4], "part")


def _clearing(s: Statement) -> Iterator[Line]:
    if s.collected:
        yield _line(s.collected, "Collected in your area")
    yield from (Line([f"Transfer from {t.payer} to {t.payee}", money(t.amount)]) for t in s.transfers)


def _runs(s: Statement) -> Iterator[Line]:
    for run in s.runs:
        when = (moment(run.start), moment(run.end))
        yield Line(
            [*when, run.method.replace("_", " "), str(run.periods), money(run.charged), money(run.earned)]
        )
        yield from (Line([url], "part") for url in (run.charges_url, run.holdings_url) if url)


def _sections(s: Statement) -> Iterator[Section]:
    assumed = [notice.message for notice in s.assumptions]
    yield Section(f"Summary in {s.currency}", assumed, ["", *FIGURE_HEADS], list(_summary(s)))
    yield Section(
        "Charges", [], ["Participant", "Area", "MWh", "MWh before", *FIGURE_HEADS], list(_charges(s)), 2
    )
    earnings = [_line(earning, earning.area) for earning in s.earnings]
    yield Section("Earnings", [], ["Paid by the participants in", *FIGURE_HEADS], earnings)
    manual = [_line(line, line.reason, line.counterparty) for line in s.manual_lines]
    yield Section("Manual lines", [], ["Reason", "With", *FIGURE_HEADS], manual, 2)
    yield Section("Clearing between areas and owners", [_CLEARING], ["", *FIGURE_HEADS], list(_clearing(s)))
    earlier = [
        Line([f"{e.revision} ({e.stage})", moment(e.issued_at), money(e.total), money(e.amount_due)])
        for e in s.earlier
    ]
    yield Section("Earlier statements", [], ["Revision", "Issued", "Total", "Due then"], earlier, 2)
    about_runs = ["The addresses under each run lead to its periods and branches."]
    if s.breakdown_url:
        about_runs.append(f"To work this bill out again, see {s.breakdown_url}")
    yield Section(
        "Runs", about_runs, ["From", "To", "Method", "Periods", "Charged", "Earned"], list(_runs(s)), 3
    )
