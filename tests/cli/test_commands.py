import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import openpyxl
import pytest

from app.cli import main
from tests.api.test_files import LOADS, NETWORK

CASES = Path(__file__).parents[2] / "cases"


@pytest.fixture
def gridtoll(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("network.json").write_text(json.dumps(NETWORK))

    def call(*arguments, code=0):
        assert main([str(argument) for argument in arguments]) == code, capsys.readouterr().err
        return capsys.readouterr()

    return call


def test_run_with_attributes_series_and_options(gridtoll):
    Path("costs.csv").write_text("branch,annual_cost\n@link,87600\n")
    Path("loads.csv").write_text(LOADS)
    files = [
        "--attributes",
        "costs.csv",
        "--series",
        "loads.csv",
        "--quantity",
        "p_mw",
        "--time-zone",
        "Europe/Berlin",
    ]
    method = ["--method", "postage_stamp", "--option", "load_share=0.25"]
    result = json.loads(gridtoll("run", "network.json", *files, *method, "--json").out)["result"]
    assert {c["participant"]: c["amount"] for c in result["charges"]} == {"=1+1": "15.00", "L2": "5.00"}


def test_converted_networks_settle_alike(gridtoll):
    gridtoll("convert", "network.json", "network.xlsx")
    gridtoll("convert", "network.xlsx", "network.zip")
    gridtoll("convert", "network.zip", "again.json")
    printed = gridtoll("run", "again.json").out
    assert printed.splitlines()[4].split() == ["=North", "50.00", "50.00", "100.00"]


def test_convert_says_what_it_drops(gridtoll):
    said = gridtoll("convert", CASES / "mile-lo-14bus.json", "out.xlsx").err
    assert "transactions" in said
    assert "method" in said


def test_validate_lists_every_fault(gridtoll):
    assert "2 buses" in gridtoll("validate", "network.json").out
    said = gridtoll("validate", "network.json", "--method", "mw_mile", code=1).err
    assert "'@link' has no annual_cost" in said
    assert "'@link' has no rating_mw" in said


def test_outputs_of_a_run(gridtoll):
    for name in ("out.xlsx", "out.html", "out.json"):
        gridtoll("run", "network.json", "-o", name)
    gridtoll("run", "network.json", "-o", "out.csv", "--table", "branches", "--period", 0)
    assert openpyxl.load_workbook("out.xlsx")["matrix"]["B3"].value == 50
    assert "=North" in Path("out.html").read_text()
    assert json.loads(Path("out.json").read_text())["result"]["total"] == "100.00"
    assert Path("out.csv").read_text().splitlines()[1].startswith("0,'@link,1,2,100")


def test_study_from_a_case_file_or_by_flag(gridtoll):
    printed = gridtoll("run", CASES / "opf-zhao-4bus.json", "--study", "congestion", "-o", "out.html").out
    assert "uplift: 5.50" in printed
    assert "752.00" in Path("out.html").read_text()
    gridtoll("run", CASES / "study-ftr.json", "-o", "out.xlsx")
    assert "rights" in openpyxl.load_workbook("out.xlsx").sheetnames


def test_export_from_the_database(gridtoll, sqlite_client, sqlite_url, monkeypatch):
    monkeypatch.setenv("GRIDTOLL_DATABASE_URL", sqlite_url)
    run = sqlite_client.post("/v1/runs", json={"network": NETWORK}).json()
    study = sqlite_client.post("/v1/studies/congestion", json={"network": NETWORK}).json()
    gridtoll("export", run["id"], "run.json")
    gridtoll("export", study["id"], "study.csv", "--table", "compensation")
    assert json.loads(Path("run.json").read_text()) == run
    assert Path("study.csv").read_text().startswith("generator,")
    assert "no run 'nope'" in gridtoll("export", "nope", "run.xlsx", code=1).err


def test_template_runs(gridtoll):
    gridtoll("template", "start.xlsx")
    assert "Rows pay columns" in gridtoll("run", "start.xlsx").out


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["-o", "out.pdf"], "must end in"),
        (["--table", "usage"], "--table goes with"),
        (["-o", "out.csv", "--table", "nope"], "--table must be one of"),
        (["--option", "load_shar=1"], "load_shar: unknown field"),
        (["--time-zone", "UTC"], "goes with --series"),
        (["--study", "nope"], "no study 'nope'"),
    ],
)
def test_wrong_flags_are_refused_and_write_nothing(gridtoll, arguments, said):
    assert said in gridtoll("run", "network.json", *arguments, code=1).err
    assert [path.name for path in Path().iterdir()] == ["network.json"]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_progress_bar_shows_on_a_terminal(tmp_path):
    ours, theirs = os.openpty()
    command = [Path(sys.executable).with_name("gridtoll"), "run", CASES / "opf-zhao-4bus.json"]
    with subprocess.Popen(
        command, stderr=theirs, stdout=subprocess.PIPE, env=os.environ | {"TERM": "xterm"}
    ) as child:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # How a terminal says that its other end has closed.
            while more := os.read(ours, 65536):
                shown += more
        printed = child.stdout.read()
    os.close(ours)
    assert b"Solving" in shown
    assert b"100%" in shown
    assert b"752.00" in printed


def test_piped_output_is_utf8_whatever_the_code_page(tmp_path):
    path = tmp_path / "network.json"
    path.write_text(json.dumps(NETWORK).replace("South", "Łódź"), encoding="utf-8")
    command = [Path(sys.executable).with_name("gridtoll"), "run", path, "--json"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert json.loads(printed.decode())["result"]["settlement"]["=North"]["Łódź"] == "50.00"
