"""A damaged file gives a network or an InputError, and nothing else."""

import json
import re
from functools import cache

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from app.domain.errors import InputError
from app.formats.archive import read_zip
from app.formats.imported import ReadLimits
from tests.formats.planning.support import FILES, mat_bytes, mat_case, read, zipped

pytestmark = pytest.mark.filterwarnings("ignore")
TOKEN = re.compile(rb"[\w.+-]+|\s+|.", re.DOTALL)
ODD_TOKENS = [
    *b"0 -1 2 4 0.5 1e308 1e-320 99999999999999999999 NaN Inf -Inf null true x if end ... %{".split(),
    *(bytes([byte]) for byte in b"'\"[](){},;\n/<\\\0\xff"),
    b"",
]
ODD_CELLS = [None, 0, -1, 1, 1e308, 1e-320, 77, True, "", "x", "hv", "b", [], [[1, 1, 1]], {}]


@cache
def sample(name):
    if name.startswith("case.mat"):
        return mat_bytes({"mpc": mat_case()}, compressed=name.endswith("z"))
    if name == "case.zip":
        return zipped({"case.m": sample("three_buses.m")})
    if name == "case.json":
        return read(sample("three_buses.m")).network.model_dump_json(exclude_defaults=True).encode()
    if name == "pandapower":
        import pandapower

        from tests.formats.planning.test_pandapower import tabulated

        net = tabulated()
        pandapower.create_pwl_cost(net, 0, "gen", [[0, 10, 5], [10, 20, 7]])
        pandapower.create_poly_cost(net, 0, "ext_grid", 3)
        return pandapower.to_json(net).encode()
    if name in ("XIIDM", "CGMES"):
        import pypowsybl

        network = pypowsybl.network.load(FILES / "border.uct")
        return read_zip(network.save_to_binary_buffer(name).getvalue(), ReadLimits())
    return (FILES / name).read_bytes()


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def mutated(content, random):
    tokens = TOKEN.findall(content)
    for _ in range(random.randint(1, 3)):
        place = random.randrange(len(tokens))
        tokens[place] = random.choice([*ODD_TOKENS, random.choice(tokens), tokens[place] * 2])
    return b"".join(tokens[: random.randrange(len(tokens))] if random.random() < 0.1 else tokens)


def read_or_refuse(content):
    try:
        outcome = read(content).network.buses
    except InputError as error:
        outcome = error.faults
    assert outcome


@pytest.mark.parametrize("name", ["three_buses.m", "case.json", "two_areas.raw", "border.uct", "pandapower"])
@seeded(60)
@given(st.randoms(use_true_random=True))
def test_text_files(name, random):
    read_or_refuse(mutated(sample(name), random))


@pytest.mark.parametrize("name", ["XIIDM", "CGMES"])
@seeded(20)
@given(st.randoms(use_true_random=True))
def test_xml_values(name, random):
    files = dict(sample(name))
    path = random.choice(sorted(files))
    value = random.choice(list(re.finditer(rb'(?<==")[^"]*|(?<=>)[^<\s]+', files[path])))
    files[path] = files[path][: value.start()] + random.choice(ODD_TOKENS) + files[path][value.end() :]
    read_or_refuse(zipped(files))


@pytest.mark.parametrize("name", ["case.mat", "case.matz", "case.zip"])
@seeded(150)
@given(st.randoms(use_true_random=True))
def test_binary_files(name, random):
    content = bytearray(sample(name))
    for _ in range(random.randint(1, 3)):
        content[random.randrange(len(content))] = random.choice([0, 1, 2, 8, 14, 15, 127, 255])
    read_or_refuse(bytes(content))


@seeded(150)
@given(st.randoms(use_true_random=True))
def test_pandapower_cells(random):
    document = json.loads(sample("pandapower"))
    frames = [value for value in document["_object"].values() if '"data":[[' in str(value)]
    for frame in random.sample(frames, 2):
        table = json.loads(frame["_object"])
        row = random.choice([table["index"], *table["data"]])
        row[random.randrange(len(row))] = random.choice(ODD_CELLS)
        frame["_object"] = json.dumps(table)
    read_or_refuse(json.dumps(document))
