import csv
import io
from decimal import Decimal

import openpyxl
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from app.domain.errors import TooLargeError
from app.domain.table import Table
from app.formats.export import workbook
from app.formats.export.csv_file import escape_formula, unescape_formula, write_csv
from app.formats.export.parquet_file import write_parquet
from app.formats.export.workbook import write_workbook

COLUMNS = {"=id": "text", "period": "integer", "mw": "number", "amount": "money"}
ROWS = [("=1+1", 0, -1.5, Decimal("-1157.87")), ("Zürich, Süd", 1, 0.1 + 0.2, Decimal("0.00")), (None,) * 4]
TABLE = Table(COLUMNS, 3, lambda index: [ROWS[:1], [], ROWS[1:]][index])
RISKY = ["=1+1", "+1", "-A1", "@SUM(A1)", "\t=1", "\r=1", " =1", "'=1", "''-1", "{=1}", "<r><t>&</t></r>"]


def opened(sheets):
    return openpyxl.load_workbook(io.BytesIO(write_workbook(sheets)))


def test_csv_escapes_text_and_leaves_numbers():
    assert b"".join(write_csv(TABLE)).decode().split("\r\n") == [
        "'=id,period,mw,amount",
        "'=1+1,0,-1.5,-1157.87",
        '"Zürich, Süd",1,0.30000000000000004,0.00',
        ",,,",
        "",
    ]


@pytest.mark.parametrize("text", [*RISKY, "'t Zand", "a=b"])
def test_csv_escape_is_inert_and_can_be_undone(text):
    data = b"".join(write_csv(Table.of({"id": "text"}, [(text,)])))
    field = list(csv.reader(io.StringIO(data.decode(), newline="")))[1][0]
    assert field.lstrip(" ")[0] not in "=+-@\t\r"
    assert unescape_formula(field) == text
    assert field == escape_formula(text)


@given(st.lists(st.text(";,\t\r\n '\"=+-@a", max_size=7), min_size=4, max_size=4, unique=True))
@example(["a;=1+1", 'b; "=1+1"', "c\t@SUM(1)", "d\r\n-1+1"])
def test_csv_holds_no_formula_at_any_separator_and_reads_back(texts):
    header, row = texts[:2], tuple(texts[2:])
    written = b"".join(write_csv(Table.of(dict.fromkeys(header, "text"), [row]))).decode()

    def cells(delimiter):
        return [
            cell
            for line in csv.reader(io.StringIO(written, newline=""), delimiter=delimiter)
            for cell in line
        ]

    for delimiter in ",;\t":
        assert not [cell for cell in cells(delimiter) if cell.lstrip(" ").startswith(tuple("=+-@"))]
    assert list(map(unescape_formula, cells(","))) == texts


def test_csv_quotes_other_separators_and_changes_no_harmless_text():
    table = Table.of({"id": "text"}, [("a;=1+1",), ("North; South-East",), ("",)])
    assert b"".join(write_csv(table)) == b'id\r\n"a;\'=1+1"\r\n"North; South-East"\r\n""\r\n'


@pytest.mark.parametrize("write", [write_csv, write_parquet])
def test_streams_before_the_last_batch_is_worked_out(write):
    asked = []
    table = Table({"n": "integer"}, 5, lambda index: asked.append(index) or [(index,)] * 70_000)
    chunks = write(table)
    assert next(chunks)
    assert next(chunks)
    assert len(asked) <= 2


def test_parquet_keeps_types_and_exact_money():
    read = pq.read_table(io.BytesIO(b"".join(write_parquet(TABLE))))
    assert [str(field.type) for field in read.schema] == ["string", "int64", "double", "decimal128(38, 4)"]
    assert [tuple(row.values()) for row in read.to_pylist()] == ROWS


def test_parquet_of_no_rows_keeps_its_columns():
    read = pq.read_table(io.BytesIO(b"".join(write_parquet(Table.of(COLUMNS, [])))))
    assert (read.column_names, read.num_rows) == (list(COLUMNS), 0)


def test_workbook_is_readable_and_exact():
    sheet = opened({"charges": TABLE})["charges"]
    assert list(sheet.values) == [tuple(COLUMNS), ("=1+1", 0, -1.5, -1157.87), (ROWS[1][0], 1, 0.1 + 0.2, 0)]
    assert (sheet.freeze_panes, sheet["A1"].font.b, sheet["D2"].number_format) == ("B2", True, "#,##0.00")
    assert sheet.column_dimensions["A"].width > len("Zürich, Süd")


def test_workbook_text_stays_text():
    texts = [text for text in RISKY if "\r" not in text] + ["https://example.org", "007"]
    sheet = opened({"a": Table.of(dict.fromkeys(texts, "text"), [tuple(texts)])})["a"]
    for row in sheet.rows:
        assert [(cell.value, cell.data_type, cell.hyperlink) for cell in row] == [
            (t, "s", None) for t in texts
        ]


def test_money_past_a_spreadsheets_digits_is_kept_as_text():
    sheet = opened({"a": Table.of({"amount": "money"}, [(Decimal("123456789012345.67"),)])})["a"]
    assert sheet["A2"].value == "123456789012345.67"


def test_a_long_table_runs_on_in_further_sheets(monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 3)
    book = opened({"usage": Table.of({"n": "integer"}, [(n,) for n in range(5)])})
    assert {sheet.title: [row[0] for row in sheet.values] for sheet in book} == {
        "usage": ["n", 0, 1],
        "usage (2)": ["n", 2, 3],
        "usage (3)": ["n", 4],
    }


def test_a_table_wider_than_a_sheet_is_refused():
    with pytest.raises(TooLargeError, match="16,385 columns"):
        write_workbook({"a": Table.of({str(n): "number" for n in range(16_385)}, [])})


def test_sheet_names_are_made_legal_and_distinct():
    book = opened(dict.fromkeys(["a/b", "A:B", "x" * 40, "x" * 41, "''"], TABLE))
    assert book.sheetnames == ["a_b", "A_B (2)", "x" * 31, "x" * 27 + " (2)", "sheet"]
