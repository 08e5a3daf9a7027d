"""What the tests of the planning formats share."""

import io
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import optimize, sparse

from app.case import Case
from app.domain.errors import InputError
from app.domain.parsing import parse
from app.engine import settle
from app.formats.detect import read_network
from app.formats.imported import ReadOptions

FILES = Path(__file__).parent / "files"


def read(content, **options):
    return read_network(content.encode() if isinstance(content, str) else content, ReadOptions(**options))


def refusal(content, **options):
    with pytest.raises(InputError) as caught:
        read(content, **options)
    return caught.value


def changed(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


def by_id(elements):
    return {element.id: element for element in elements}


def warnings_of(imported):
    return {notice.code: notice.message for notice in imported.warnings}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return buffer.getvalue()


def column(network, table, name, mode="dc_power_flow"):
    """One column of a settled table, by the id in its first."""
    case = {"network": network, "dispatch": {"mode": mode}, "method": {"name": "average_participation"}}
    result = settle(parse(Case, case)).table(table)
    key = {"branches": "branch", "buses": "bus", "generators": "generator"}[table]
    names = list(result.columns)
    return {row[names.index(key)]: row[names.index(name)] for row in result.rows()}


def dc_flows(network):
    return column(network, "branches", "flow_mw")


def ac_voltages(network, start_deg=None):
    """Each bus's voltage in per unit, from the textbook equations and a general root finder."""
    place = {bus.id: index for index, bus in enumerate(network.buses)}
    branches = [branch for branch in network.branches if branch.in_service]
    couplers = [(place[b.from_bus], place[b.to_bus]) for b in branches if b.x_pu == 0 and b.r_pu == 0]
    graph = sparse.lil_array((len(place), len(place)))
    for pair in couplers:
        graph[pair] = 1
    count, labels = sparse.csgraph.connected_components(graph, directed=False)
    node = dict(zip(place, labels, strict=True))
    admittance, given = np.zeros((count, count), complex), np.zeros(count, complex)
    size, angle = np.ones(count), np.zeros(count)
    for branch in branches:
        if branch.x_pu or branch.r_pu:
            i, j = node[branch.from_bus], node[branch.to_bus]
            series, charging = 1 / complex(branch.r_pu, branch.x_pu), 0.5j * branch.b_pu
            tap = branch.tap_ratio * np.exp(1j * np.radians(branch.shift_deg))
            admittance[i, i] += (series + charging) / abs(tap) ** 2
            admittance[j, j] += series + charging
            admittance[i, j] -= series / np.conj(tap)
            admittance[j, i] -= series / tap
    free_angle, free_size = admittance.any(axis=1), admittance.any(axis=1)
    for bus in network.buses:
        admittance[node[bus.id], node[bus.id]] += complex(bus.shunt_mw, bus.shunt_mvar) / network.base_mva
        angle[node[bus.id]] = np.radians((start_deg or {}).get(bus.id, bus.angle_deg or 0))
        free_angle[node[bus.id]] &= not bus.slack
    for sign, elements in ((1, network.generators), (-1, network.loads)):
        for each in (element for element in elements if element.in_service):
            given[node[each.bus]] += sign * complex(each.p_mw or 0, each.q_mvar or 0) / network.base_mva
            if getattr(each, "v_pu", None):
                size[node[each.bus]], free_size[node[each.bus]] = each.v_pu, False

    def mismatch(unknowns):
        angle[free_angle], size[free_size] = np.split(unknowns, [free_angle.sum()])
        voltage = size * np.exp(1j * angle)
        left = voltage * np.conj(admittance @ voltage) - given
        return np.concatenate([left.real[free_angle], left.imag[free_size]])

    solution = optimize.root(mismatch, np.concatenate([angle[free_angle], size[free_size]]), tol=1e-12)
    assert np.abs(mismatch(solution.x)).max() < 1e-6
    return {bus: size[index] * np.exp(1j * angle[index]) for bus, index in node.items()}


def mat_case():
    """The tables of three_buses.m, read without the product."""
    text = (FILES / "three_buses.m").read_text(encoding="utf-8")
    tables = re.findall(r"mpc\.(\w+) = \[(.*?)\]", text, re.DOTALL)
    case = {name: np.loadtxt(body.replace(";", "").splitlines()) for name, body in tables}
    names = np.array([["Genève 50% 'A'"], ["North; [1]"], ["South ..."]], dtype=object)
    return case | {"version": "2", "baseMVA": np.uint8(100), "bus_name": names, "order": {"state": "e"}}


def mat_bytes(variables, compressed=False):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables, do_compression=compressed)
    return buffer.getvalue()
