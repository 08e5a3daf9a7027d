"""A pandapower file as a network."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from app.domain.errors import Fault, InputError, listing, refuse
from app.formats.imported import Imported, ReadLimits, ReadOptions
from app.formats.json_text import load_json
from app.formats.pandapower_json.buses import Buses
from app.formats.pandapower_json.injections import Injections
from app.formats.pandapower_json.lines import Lines
from app.formats.pandapower_json.tables import Tables
from app.formats.pandapower_json.transformers import Transformers
from app.formats.planning import NOT_MODELLED, Draft, Remark, Row
from app.grid.topology import components

_MARK = re.compile(r'"_class"\s*+:\s*+"(?:pandapowerNet|DataFrame)"')
_STRING_OR_NOT_FINITE = re.compile(r'("(?:[^"\\]++|\\.)*+"?)|NaN|-?Infinity', re.DOTALL)
_READ = {
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "dcline", "poly_cost", "pwl_cost"),
    *("ext_grid", "gen", "sgen", "storage", "load", "motor", "asymmetric_sgen", "asymmetric_load"),
    *("ward", "xward", "shunt", "trafo_characteristic_table", "shunt_characteristic_table"),
}
# They steer active power, so the flows would be wrong without them.
_REFUSED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
_SEVERAL_SLACKS = Remark(
    "several_slacks",
    "An island has one slack here. These slacks share an island, so each takes the output in the file's "
    "results, if it has any; a power flow needs the output of all but one",
)


def is_pandapower(text: str) -> bool:
    return _MARK.search(text) is not None


def read_pandapower(text: str, options: ReadOptions, limits: ReadLimits) -> Imported:
    tables = Tables(_document(text, limits), limits)
    _refuse_unsupported(tables)
    draft = Draft(tables.settings.above_zero("sn_mva", 1), tables.settings.text("name"))
    buses = Buses(tables, draft, options)
    refuse(tables.faults)
    for elements in (Lines, Transformers, Injections):
        elements(tables, buses, draft).add_all()
    refuse(tables.faults)
    _schedule_shared_slacks(tables, draft)
    others = (
        name
        for name in tables.names
        if name not in _READ and not re.match("_?(empty_)?res_|.*_geodata", name)
    )
    draft.remark(NOT_MODELLED, (f"table {name}" for name in others if _has_rows(tables, name)))
    draft.fill_areas()
    return draft.finish("pandapower", options)


def _document(text: str, limits: ReadLimits) -> Mapping[str, Any]:
    if "NaN" in text or "Infinity" in text:  # Python writes them, and JSON has neither.
        text = _STRING_OR_NOT_FINITE.sub(lambda found: found[1] or "null", text)
    document: Mapping[str, Any] = load_json(text.encode(), limits)
    return document


def _has_rows(tables: Tables, name: str) -> bool:
    try:
        return bool(tables.rows(name))
    except InputError:
        return True


def _refuse_unsupported(tables: Tables) -> None:
    if any("p_kw" in row.cells for table in ("load", "gen", "sgen") for row in tables.rows(table)[:1]):
        raise InputError(Fault("this file is from pandapower 1, in kW; save it again from a later release"))
    refuse(
        Fault(f"table '{table}' steers active power and is not modelled; in service are {listing(rows)}")
        for table in _REFUSED
        if (rows := [row.id for row in tables.rows(table) if row.in_service])
    )


def _schedule_shared_slacks(tables: Tables, draft: Draft) -> None:
    """pandapower holds the angle of every slack bus, which shares out the power as no schedule says."""
    place = {bus["id"]: index for index, bus in enumerate(draft.buses)}
    closed = [branch for branch in draft.branches if branch["in_service"] and "x_pu" in branch]
    starts, ends = (
        np.array([place[b[end]] for b in closed], dtype=np.intp) for end in ("from_bus", "to_bus")
    )
    island = components(len(draft.buses), starts, ends)
    results = {f"ext_grid_{row.index}": row for row in tables.rows("res_ext_grid")}
    results |= {f"gen_{row.index}": row for row in tables.rows("res_gen")}
    slack_ids = {row.id for row in tables.rows("ext_grid")} | {
        r.id for r in tables.rows("gen") if r.flag("slack")
    }
    slacks: defaultdict[int, list[Row]] = defaultdict(list)
    for generator in draft.generators:
        if generator["id"] in slack_ids and generator["in_service"]:
            slacks[island[place[generator["bus"]]]].append(generator)
    for sharing in slacks.values():
        for generator in sharing if len({generator["bus"] for generator in sharing}) > 1 else ():
            draft.remark(_SEVERAL_SLACKS, [generator["id"]])
            if (result := results.get(generator["id"])) and result.optional("p_mw") is not None:
                generator["p_mw"] = result.number("p_mw")
