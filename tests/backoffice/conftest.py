from types import SimpleNamespace

import pytest

from app.cli import main


@pytest.fixture
def gridtoll(sqlite_url, monkeypatch, capsys):
    """gridtoll(*arguments, database_url=None): the command, run to its end in this process."""

    def run(*arguments, database_url=None):
        with monkeypatch.context() as patch:
            patch.setenv("GRIDTOLL_DATABASE_URL", database_url or sqlite_url)
            capsys.readouterr()
            code = main(list(map(str, arguments)))
        printed = capsys.readouterr()
        return SimpleNamespace(returncode=code, stdout=printed.out, stderr=printed.err)

    return run
