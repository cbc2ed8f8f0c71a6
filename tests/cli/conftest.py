import sys
import warnings

import pytest

from jaxopf import cli
from jaxopf.cli import common


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs a command in this process, so that programs compile once: status, output, errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(common, "start_jax", lambda no_cache: None)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxopf", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return call
