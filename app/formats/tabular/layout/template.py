"""A small filled example of the product's own layout, and the sheet that explains it."""

from collections.abc import Iterator
from datetime import UTC, datetime

from app.domain.dispatch import SWITCH_FIELDS, Dispatch
from app.domain.network import Area, Branch, Bus, Cost, Generator, Load, Network
from app.domain.table import Row, Table
from app.formats.tabular.layout import schema
from app.formats.tabular.layout.writer import filled_table, layout_tables, outage_table
from app.formats.tabular.records import ColumnSpec, column_specs

# For the fields whose models leave the name to explain itself.
_MEANINGS = {
    "id": "Unique in its sheet. Generators and loads share their ids.",
    "name": "Free text.",
    "currency": "An ISO 4217 code. All costs, rates and prices are in it.",
    "base_mva": "The base of the per-unit values.",
    "mode": "How flows are found: by an OPF, by a power flow, or as metered.",
    "start": "When the first period starts, with its offset: 2026-01-15T00:00:00+01:00.",
    "area": "The area that the bus is in.",
    "base_kv": "Nominal voltage.",
    "slack": "Whether it takes its island's mismatch in a power flow.",
    "v_min_pu": "Lowest voltage allowed.",
    "v_max_pu": "Highest voltage allowed.",
    "v_pu": "The voltage that it holds.",
    "angle_deg": "Voltage angle of the known state.",
    "latitude": "Degrees north.",
    "longitude": "Degrees east.",
    "from_bus": "A flow is positive from here.",
    "to_bus": "A flow is positive towards here.",
    "kind": "An hvdc branch is steered or scheduled.",
    "x_pu": "Series reactance. Metered flows need none.",
    "r_pu": "Series resistance.",
    "b_pu": "Total charging susceptance.",
    "shift_deg": "Phase shift.",
    "flow_max_mw": "The upper end of an HVDC branch's range.",
    "length_km": "For methods that charge by distance.",
    "annual_cost": "What it must earn in a year, in whole units of the currency.",
    "rate_per_mwh": "What it earns for a MWh. Absent: the rate of its owner's area.",
    "in_service": "False leaves it out.",
    "bus": "The id of its bus.",
    "p_mw": "Its demand.",
    "q_mvar": "Its reactive demand.",
    "q_min_mvar": "Lowest reactive output.",
    "q_max_mvar": "Highest reactive output.",
    "cost_constant": "Cost per hour at any output. Give these three, or rows in cost_points.",
    "cost_linear": "Cost per MWh.",
    "cost_quadratic": "Cost per hour for each MW squared.",
    "party": "Who is billed. Absent: its own id.",
    "branch": "The id of a branch. One row for each of its owners.",
    "generator": "The id of a generator. One row for each point of its cost curve.",
    "cost_per_hour": "Its whole cost for an hour at that output.",
    "max_mw": "The most that the weighted flows may add up to. Absent: unlimited.",
    "hours": "The length of the period.",
}
_OUTAGE_COLUMNS = (
    ("element", "id", "required", "The branch or generator that is out of service."),
    ("kind", "branch, generator", "absent", "Needed only for an id that is both."),
    ("from", "text", "required", "When it goes out: 2026-01-15T08:00:00+01:00."),
    ("until", "text", "absent", "When it is back. Absent: it stays out."),
)


def template_tables() -> dict[str, Table]:
    columns = ("sheet", "column", "holds", "if blank", "meaning")
    guide = Table.of(dict.fromkeys(columns, "text"), list(_guide()))
    blank = {name: filled_table(name, ()) for name in ("interfaces", "interface_branches")}
    return {schema.GUIDE: guide} | layout_tables(*_example()) | blank | {schema.OUTAGES: outage_table(())}


def _guide() -> Iterator[Row]:
    yield "any", None, None, None, "Only buses and branches are needed. Delete what you do not use."
    for specs in schema.setting_specs():
        yield from (_explained(schema.SETTINGS, spec) for spec in specs.values())
    for sheet, model in schema.TABLES.items():
        yield from (_explained(sheet, spec) for spec in column_specs(model).values())
    period = f"A number from the sheet of periods, or '{schema.EVERY_PERIOD}' for values that never change."
    yield "any series", "period", "number", "required", period
    for quantity, kind in schema.QUANTITIES.items():
        meaning = Dispatch.model_fields[quantity].description
        holds = "1, 0" if quantity in SWITCH_FIELDS else "number"
        yield quantity, f"one for each {kind}" if kind else quantity, holds, "required", meaning
    yield from ((schema.OUTAGES, *row) for row in _OUTAGE_COLUMNS)


def _explained(sheet: str, spec: ColumnSpec) -> Row:
    holds = ", ".join(spec.choices) or ("true, false" if spec.kind == "flag" else spec.kind)
    default = str(spec.default).lower() if spec.kind == "flag" else str(spec.default)
    blank = "required" if spec.required else "absent" if spec.default is None else default
    meaning = _MEANINGS["start"] if spec.name == "start" else spec.description or _MEANINGS.get(spec.name, "")
    return sheet, spec.name, holds, blank, meaning.replace("`", "")


def _example() -> tuple[Network, Dispatch]:
    def line(ends: str, km: float, rating_mw: float, owners: dict[str, float] | None = None) -> Branch:
        start, end = ends.split("-")
        figures = {"x_pu": km / 2000, "r_pu": km / 20_000, "length_km": km, "annual_cost": km * 20_000}
        return Branch.model_validate(
            {
                "id": ends,
                "from_bus": start,
                "to_bus": end,
                "rating_mw": rating_mw,
                "owners": owners,
                **figures,
            }
        )

    areas = {"N1": "North", "N2": "North", "S1": "South", "S2": "South"}
    network = Network(
        name="Two areas",
        currency="EUR",
        areas=(Area(id="North", rate_per_mwh=1.5), Area(id="South", rate_per_mwh=2.0)),
        buses=tuple(Bus(id=bus, area=area, base_kv=400, slack=bus == "N1") for bus, area in areas.items()),
        branches=(
            line("N1-N2", 80, 400),
            line("N1-S1", 160, 150, {"North": 0.6, "South": 0.4}),
            line("N2-S2", 120, 250),
            line("S1-S2", 60, 400),
        ),
        generators=(
            Generator(
                id="Hydro", bus="N1", p_mw=300, p_max_mw=500, cost=Cost(linear=20), party="River Power"
            ),
            Generator(
                id="Gas",
                bus="S1",
                p_mw=150,
                p_max_mw=400,
                cost=Cost(points=((0, 0), (200, 9000), (400, 21_000))),
            ),
        ),
        loads=(Load(id="Town", bus="N2", p_mw=150), Load(id="City", bus="S2", p_mw=300)),
    )
    start = datetime(2026, 1, 15, tzinfo=UTC)
    return network, Dispatch(start=start, hours=(8, 16), p_mw={"Town": [90, 150], "City": [180, 300]})
