"""Writing cases and other files."""

import os
import re

import numpy as np
import pytest

from jaxopf.errors import InputError
from jaxopf.grid import format_case, load_case, save_case
from jaxopf.grid.files import read_text, write_atomically
from tests.grid.samples import TABLES, assert_holds, fields


def assert_round_trip(case, path):
    save_case(case, path)
    again = load_case(path)
    assert (again.name, again.base_mva) == (case.name, case.base_mva)
    for table in TABLES:
        np.testing.assert_array_equal(getattr(again, table), getattr(case, table), strict=True)


@pytest.mark.parametrize(
    "name", ["ieee30", "case30pwl", "case9Q", "case4gs", "case533mt_hi", "case1354pegase"]
)
def test_round_trip(name, tmp_path):
    assert_round_trip(load_case(name), tmp_path / "copy.m")


def test_round_trip_without_branches(tmp_path):
    case = load_case(fields())
    alone = case.replace(bus=case.bus[:1], gen=case.gen[:1], branch=[], gencost=None)
    assert_round_trip(alone, tmp_path / "copy.m")


@pytest.mark.parametrize("name", ["", "Süd 100% ...", "a';\nmpc.baseMVA = 1; %", "\r%{\u2028\0"])
def test_a_name_stays_text(name, tmp_path, load_text):
    case = load_case(fields()).replace(name=name)
    assert_round_trip(case, tmp_path / "copy.m")
    assert_holds(load_text(format_case(case)))


@pytest.mark.parametrize(
    ("file", "function"), [("best", "best"), ("30-bus", "case_30_bus"), ("end", "case_end")]
)
def test_the_function_has_a_valid_name(file, function, tmp_path):
    save_case(load_case(fields()), tmp_path / f"{file}.m")
    assert read_text(tmp_path / f"{file}.m").startswith(f"function mpc = {function}\n")


def test_text_is_not_saved_as_a_mat_file(tmp_path):
    with pytest.raises(InputError, match=r"end the name with \.m"):
        save_case(load_case(fields()), tmp_path / "best.mat")


def test_a_new_file_has_normal_permissions_and_an_old_one_keeps_its_own(tmp_path):
    plain, ours = tmp_path / "plain", tmp_path / "ours"
    plain.touch()
    write_atomically(ours, "é")
    assert ours.stat().st_mode == plain.stat().st_mode
    ours.chmod(0o600)
    before = ours.stat().st_mode
    write_atomically(ours, b"new")
    assert (ours.stat().st_mode, ours.read_bytes()) == (before, b"new")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "result.txt"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=re.escape("result.txt'")):
        write_atomically(path, "new")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
