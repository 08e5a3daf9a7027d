import io
import re

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.domain.errors import InputError, TooLargeError
from app.formats.imported import ReadLimits
from app.formats.tabular.networks import template_csv_zip, template_workbook
from app.formats.tabular.sources import csv_file
from tests.formats.tabular import test_infrafair as infrafair
from tests.formats.tabular.files import faults, network_of, series_of, unzipped, with_attributes, xlsx, zipped

EXAMPLES = 60
quick = settings(derandomize=True, max_examples=EXAMPLES, deadline=None, database=None)
SMALL = ReadLimits(expanded_bytes=1_000_000)
SHEET = "xl/worksheets/sheet1.xml"
SERIES = [["timestamp", "id", "p_mw"], ["2026-01-31T00:00Z", "G1", 1.5], ["2026-01-31T01:00Z", "G1", 2.5]]
WORDS = [
    "",
    " ",
    "id",
    "timestamp",
    "time",
    "date",
    "end",
    "hours",
    "value",
    "quantity",
    "p_mw",
    "price",
    "load_scale",
    "branch",
    "generator",
    "area",
    "owner",
    "share",
    "mw",
    "cost_linear",
    "base_kv",
    "annual_cost_per_km",
    "period",
    "all",
    "Total",
    "G1",
    "L7",
    "1-2",
    "T1",
    "A",
    "0",
    "1",
    "-1",
    "400",
    "1.234",
    "1,5",
    "1e400",
    "1e15",
    "nan",
    "#N/A",
    '"',
    '"\\ud800"',
    "2026-10-25 02:00",
    "2026-10-25T01:00Z",
    "01/02/2026",
    "9999-12-31 24:00",
    "24:00",
    "46053",
]
CELLS = st.sampled_from(WORDS) | st.floats(-1e20, 1e20) | st.dates() | st.times() | st.booleans()


def parquet(table, **options):
    file = io.BytesIO()
    pq.write_table(table, file, **options)
    return file.getvalue()


def with_rows(rows_xml, **parts):
    members = unzipped(xlsx(a=SERIES))
    members[SHEET] = members[SHEET].replace(b"</sheetData>", rows_xml + b"</sheetData>")
    return zipped(members | parts)


def reads_or_refuses(data, control=None):
    readers = (
        lambda: network_of(data, control).network.buses,
        lambda: with_attributes(data).network.buses,
        lambda: series_of(data, quantity="p_mw", time_zone="Europe/Berlin").dispatch.hours,
        lambda: series_of(data, stamp_marks="end", period_minutes=1440).dispatch.hours,
    )
    for read in readers:
        try:
            assert read()
        except InputError as error:
            assert error.faults
            assert all(fault.message.encode() for fault in error.faults)


@st.composite
def damaged(draw, data):
    data = bytearray(data)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 3))] = draw(st.binary(max_size=3))
    return bytes(data)


@st.composite
def edited(draw, rows, cells=CELLS):
    rows = [list(row) for row in rows]
    for _ in range(draw(st.integers(0, 3))):
        row = rows[draw(st.integers(0, len(rows) - 1))]
        at = draw(st.integers(0, len(row)))
        row[at : at + 1] = [draw(cells)]
    return rows


@quick
@given(st.sampled_from([b"", b"PK\x03\x04", b"PAR1", b"\xff\xfe", b"timestamp,G1\n"]), st.binary())
def test_any_bytes(start, rest):
    reads_or_refuses(start + rest)


@quick
@given(st.data(), st.sampled_from([0, 1 << 20]))
def test_any_table(data, arrow_from):
    tables = [
        SERIES,
        [["time", "G1"], *(row[::2] for row in SERIES[1:])],
        [["branch", "owner", "share"], ["T1", "A", 1]],
        [["base_kv", "annual_cost"], [400, 1]],
    ]
    rows = data.draw(st.sampled_from(tables).flatmap(edited))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(csv_file, "_ARROW_FROM_CHARACTERS", arrow_from)
        reads_or_refuses("\n".join(";".join(map(str, row)) for row in rows).encode())
    reads_or_refuses(xlsx(a=rows))


@quick
@given(st.data())
def test_any_edit_of_the_template(data):
    members = unzipped(template_csv_zip())
    name = data.draw(st.sampled_from(sorted(members)))
    rows = data.draw(edited([line.split(",") for line in members[name].decode().splitlines()]))
    reads_or_refuses(zipped(members | {name: "\n".join(",".join(map(str, row)) for row in rows)}))


@settings(quick, max_examples=EXAMPLES // 2)
@given(
    edited(infrafair.OPERATORS),
    edited(infrafair.FLOWS),
    edited(infrafair.ASSETS),
    st.dictionaries(st.sampled_from(list(infrafair.CONTROL)), CELLS, max_size=1),
)
def test_any_edit_of_infrafairs_workbooks(nodes, flows, assets, inputs):
    reads_or_refuses(infrafair.case_file(nodes, flows, assets), infrafair.control_file(inputs))


@quick
@given(st.data())
def test_any_damage_inside_a_workbook(data):
    members = unzipped(xlsx(a=SERIES))
    name = data.draw(
        st.sampled_from([SHEET, "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "xl/styles.xml"])
    )
    reads_or_refuses(zipped(members | {name: data.draw(damaged(members[name]))}))


@quick
@given(
    damaged(
        parquet(
            pa.table(
                {
                    "timestamp": pa.array([0, 3600], pa.timestamp("s", "UTC")),
                    "id": ["G1"] * 2,
                    "p_mw": [1.0, 2.0],
                }
            ),
            compression="none",
            store_schema=False,
        )
    )
)
def test_any_damage_to_parquet(data):
    reads_or_refuses(data)


@pytest.mark.parametrize(
    "rows_xml",
    [
        b'<row r="9999"><c r="ZZ9999"><v>1</v></c></row>',
        b"<row r='9999'><c t='n' r = 'zz9999'><v>1</v></c></row>",
        b'<row r="9999">' + b"<c><v>1</v></c>" * 700 + b"</row>",
        b'<row r="9999"><x:c xmlns:x="x" r="ZZ9999"><x:v>1</x:v></x:c></row>',
        b" " * 150_000 + b'<row r="9999"><c r="ZZ9999"><v>1</v></c></row>' + b" " * 150_000,
    ],
    ids=["plain", "unusual spelling", "no references", "prefixed", "in the middle"],
)
def test_a_tiny_sheet_with_a_huge_range_is_refused(rows_xml):
    with pytest.raises(TooLargeError, match="cells, past the limit"):
        series_of(with_rows(rows_xml), limits=SMALL)


def test_far_cells_that_are_only_formatted_do_no_harm():
    data = with_rows(b'<row r="1048576"><c r="XFD1048576" s="0"/></row>')
    assert list(series_of(data, limits=SMALL).dispatch.p_mw["G1"]) == [1.5, 2.5]


def test_one_long_text_shared_by_many_cells_is_refused():
    rows = b"".join(b'<row r="%d"><c r="A%d" t="s"><v>0</v></c></row>' % (n, n) for n in range(4, 104))
    texts = b"<sst><si><t>" + b"x" * 30_000 + b"</t></si></sst>"
    with pytest.raises(TooLargeError, match="expands past"):
        series_of(with_rows(rows, **{"xl/sharedStrings.xml": texts}), limits=SMALL)


@pytest.mark.parametrize(
    "data",
    [
        parquet(pa.table({"value": pa.nulls(100_000, pa.float64())})),
        parquet(pa.table({"id": ["x" * 10_000] * 200}), use_dictionary=False, compression="zstd"),
        parquet(
            pa.table({"id": ["x" * 10_000] * 200}), use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"
        ),
        zipped({"a.csv": " " * 2_000_000}),
        b"," * 2000 + b"a\n" + b"b\n" * 2000,
    ],
    ids=["many rows", "compressed", "delta", "zip", "uneven csv"],
)
def test_files_that_expand_past_the_limits_are_refused(data):
    with pytest.raises(TooLargeError):
        series_of(data, limits=SMALL)


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        (b"", "empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "save it as a plain xlsx"),
        (zipped({"content.xml": "<a/>"}), "save it as a plain xlsx"),
        (template_workbook()[:2000], "damaged"),
        (with_rows(b"", **{"xl/workbook.xml": b'<!DOCTYPE a [<!ENTITY b "c">]><a/>'}), "document type"),
        (with_rows(b"", **{"xl/sharedStrings.xml": b'<sst uniqueCount="99999999"/>'}), "more texts"),
        (parquet(pa.table({"id": [[1]]})), "not text, numbers or times"),
        (b'timestamp,G1\n"2026,1\n', "line 2: a quote"),
        (b"timestamp,G1\n", "no values"),
    ],
    ids=range(9),
)
def test_unreadable_files_say_why(data, problem):
    assert problem in faults(series_of, data, quantity="p_mw")[0].message


def test_a_merged_cell_is_not_read_as_blank():
    book = openpyxl.load_workbook(io.BytesIO(xlsx(a=[["bus", "area"], [1, "X"], [2]])))
    book.active.merge_cells("B2:B3")
    book.save(file := io.BytesIO())
    (fault,) = faults(with_attributes, file.getvalue())
    assert (fault.cell, "merged" in fault.message) == ("B3", True)


def test_a_formula_counts_as_its_saved_result():
    members = unzipped(xlsx(a=[["branch", "annual_cost"], ["T1", "=2*3"]]))
    members[SHEET] = re.sub(rb"<v ?/>|<v></v>", b"<v>6</v>", members[SHEET])
    assert with_attributes(zipped(members)).network.branches[2].annual_cost == 6


def test_faults_of_one_kind_in_a_column_are_one_with_their_count():
    (fault,) = faults(with_attributes, "branch,annual_cost\n" + "T1,x\n" * 2000)
    assert (fault.line, fault.count, "'x' is not a number" in fault.message) == (2, 2000, True)


def test_endless_faults_are_cut_short():
    found = faults(with_attributes, "branch,annual_cost\n" + "".join(f"T1,{n}\n" for n in range(2000)))
    assert (len(found), found[-1].message) == (501, "reading stopped at 500 faults")
