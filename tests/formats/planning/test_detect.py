import gzip
import json
import subprocess
import sys

import pytest

from app.domain.errors import InputError, TooLargeError
from app.formats.detect import read_network
from app.formats.imported import ReadLimits
from tests.formats.planning.support import FILES, read, refusal, warnings_of, zipped

NETWORK = {"buses": [{"id": 1}, {"id": "ü"}], "branches": [{"id": "a", "from_bus": 1, "to_bus": "ü"}]}
CASE = (FILES / "three_buses.m").read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_bare_network(encoding):
    imported = read(json.dumps(NETWORK, ensure_ascii=False).encode(encoding), currency="EUR", name="N")
    network = imported.network
    assert (imported.format, network.buses[1].id, network.currency, network.name) == ("json", "ü", "EUR", "N")


def test_a_request_keeps_its_dispatch_and_method():
    request = {"network": NETWORK, "dispatch": {"mode": "metered"}, "method": {"name": "postage_stamp"}}
    imported = read(json.dumps(request | {"transactions": [{"id": "T"}]}))
    assert (imported.dispatch.mode, imported.method) == ("metered", {"name": "postage_stamp"})
    assert "transactions" in warnings_of(imported)["data_dropped"]


def test_json_faults_point_into_the_document():
    faults = refusal(json.dumps({"network": NETWORK | {"base_mva": 0}, "dispach": {}})).faults
    assert {fault.pointer for fault in faults} == {"/network/base_mva", "/dispach"}


def test_a_currency_is_never_relabelled():
    assert "GBP" in str(refusal(json.dumps(NETWORK | {"currency": "GBP"}), currency="EUR"))


@pytest.mark.parametrize(
    "data",
    [zipped({"a/x.bin": CASE}), gzip.compress(CASE), zipped({"x.zip": zipped({"y": CASE})})],
    ids=["zip", "gzip", "zip in a zip"],
)
def test_a_packed_file_is_read_as_itself(data):
    assert read(data) == read(CASE)


def test_a_zip_of_tables_goes_to_their_reader():
    data = zipped({"buses.csv": "id\n1\n2\n", "branches.csv": "id,from_bus,to_bus\na,1,2\n"})
    assert [branch.id for branch in read(data).network.branches] == ["a"]


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"hello",
        b"\x89PNG\r\n\x1a\n\0\0",
        b"<html></html>",
        b"[1]",
        zipped({}),
        zipped({"a": CASE, "b": CASE}),
    ],
    ids=["empty", "text", "image", "page", "list", "empty zip", "two files"],
)
def test_unknown_content_is_told_the_formats(data):
    assert all(name in str(refusal(data)) for name in ("MATPOWER", "pandapower", "CGMES", "xlsx"))


def test_a_control_workbook_beside_another_format():
    with pytest.raises(InputError, match="control workbook"):
        read_network(CASE, control=b"x")


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(b" " * 1001),
        zipped({name: zipped({"a.xml": b" " * 600}) for name in ("a.zip", "b.zip")}),
        gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"x")))),
    ],
    ids=["gzip", "inner zips together", "too deep"],
)
def test_archives_share_the_limits(data):
    with pytest.raises(TooLargeError):
        read_network(data, limits=ReadLimits(expanded_bytes=1000))


def test_a_matpower_case_loads_no_heavy_library():
    script = (
        "import sys; from app.formats.detect import read_network; read_network(sys.stdin.buffer.read());"
        "print(sorted({'pandas', 'pandapower', 'pypowsybl', 'pyarrow'} & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", script], input=CASE, capture_output=True, check=True)
    assert result.stdout.strip() == b"[]"
