import sys

import pytest

from isacnet._cli import main
from isacnet._input.plugins import load_files
from isacnet._input.scenario_file import scenario_text
from users_code import small


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """The command line in a folder that holds `small.toml`: its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(scenario_text(small()))

    def call(line):
        monkeypatch.setattr(sys, "argv", ["isacnet", *line.split()])
        try:
            with pytest.raises(SystemExit) as ended:
                main()
        finally:
            load_files([])
        return (ended.value.code, *capsys.readouterr())

    return call
