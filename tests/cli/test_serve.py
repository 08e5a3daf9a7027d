import json
from importlib.metadata import version

import pytest

from app.cli import main
from tests.services.support import CASES, TIE, tie_run


@pytest.mark.parametrize("document", [TIE, tie_run(), {"about": "A tie", "request": tie_run()}])
def test_run_prints_the_matrix(tmp_path, capsys, document):
    (tmp_path / "case").write_text(json.dumps(document))
    assert main(["run", str(tmp_path / "case")]) == 0
    assert ["North", "100.00", "100.00", "200.00"] in [
        line.split() for line in capsys.readouterr().out.splitlines()
    ]


def test_run_gives_the_published_surplus_as_json(capsys):
    assert main(["run", str(CASES / "opf-zhao-4bus.json"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["result"]["merchandising_surplus"] == "752.00"


def test_run_names_a_fault_without_a_traceback(tmp_path, capsys):
    (tmp_path / "case").write_text(json.dumps(tie_run(p_mw={"G9": 1})))
    assert main(["run", str(tmp_path / "case")]) == 1
    assert "G9" in capsys.readouterr().err


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"gridtoll {version('gridtoll')}\n"


@pytest.mark.parametrize(
    ("command", "variable", "value", "named"),
    [
        ("serve", "GRIDTOLL_WORKERS", "0", "GRIDTOLL_WORKERS"),
        ("serve", "GRIDTOLL_DATABASE_URL", "sqlite://", "in memory"),
        ("worker", "GRIDTOLL_WORKERS", "1", "GRIDTOLL_BROKER_URL"),
    ],
)
def test_a_faulty_setting_is_named(monkeypatch, capsys, command, variable, value, named):
    monkeypatch.setenv(variable, value)
    assert main([command]) == 1
    assert named in capsys.readouterr().err
