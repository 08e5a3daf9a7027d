import os
import re
import subprocess
import sys
from pathlib import Path

import openpyxl

GUIDE = (Path(__file__).parents[3] / "docs" / "integration.md").read_text()


def block(language):
    return re.search(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)[1]


def test_the_script_runs_as_it_stands_and_prints_what_the_guide_shows(serve, gridtoll, tmp_path):
    key = gridtoll("keys", "create", "--role", "operator", "--name", "Back office").stdout.strip()
    environment = os.environ | {"GRIDTOLL_URL": serve().url, "GRIDTOLL_KEY": key, "no_proxy": "127.0.0.1"}
    command = [sys.executable, "-c", block("python")]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=180)
    assert done.stdout == block("text"), done.stderr
    assert openpyxl.load_workbook(tmp_path / "metro.xlsx")["statement"]["B2"].value == "Metro"
