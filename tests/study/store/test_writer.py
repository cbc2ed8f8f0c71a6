"""One writer at a time, and only where the files will last."""

import errno
import os
import subprocess
import sys
import tempfile

import pytest

import jaxopf
from jaxopf import report
from jaxopf.grid import files
from jaxopf.study.engine import hosts
from jaxopf.study.results.cases import check_destination
from jaxopf.study.store.writer import LOCK_FILE, Writer
from tests import processes
from tests.report.synthetic import made_up
from tests.study.store.folders import SMALL, snapshot, solve

STUDIES = {
    "solve": solve,
    "sweep": lambda out: jaxopf.sweep("ieee30-fuel", "fiwca", {"c": [1.5]}, out=out, **SMALL),
    "compare": lambda out: jaxopf.compare("ieee30-fuel", "fiwca", out=out, **SMALL),
    "pareto": lambda out: jaxopf.pareto("ieee30-fuel", out=out, **SMALL),
    "reproduce": lambda out: report.reproduce(out, **SMALL),
}
HOLDER = (
    "import filelock, sys; (lock := filelock.FileLock(sys.argv[1])).acquire(); print(); input()"
)


@pytest.mark.parametrize("name", STUDIES)
def test_a_second_writer_is_refused(tmp_path, name):
    with Writer(tmp_path) as first:
        first.lock()
        with pytest.raises(jaxopf.InputError, match="in use by another study"):
            STUDIES[name](tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_running_comparison_holds_its_folder_and_its_pairs(tmp_path, monkeypatch):
    def try_both(*_):
        for folder in (tmp_path, tmp_path / "ieee30-fuel--fiwca"):
            with pytest.raises(jaxopf.InputError, match="in use"):
                Writer(folder).lock()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("jaxopf.study.solve._run", try_both)
        STUDIES["compare"](tmp_path)
    assert STUDIES["compare"](tmp_path).any_feasible
    assert not list(tmp_path.rglob(LOCK_FILE))


@pytest.mark.parametrize("name", ["solve", "compare"])
def test_what_is_finished_is_read_without_the_lock(tmp_path, name):
    STUDIES[name](tmp_path)
    with Writer(tmp_path) as other:
        other.lock()
        before = snapshot(tmp_path)
        STUDIES[name](tmp_path)
        assert snapshot(tmp_path) == before


def test_a_killed_holder_leaves_no_lock(tmp_path, environment):
    command = [sys.executable, "-u", "-c", HOLDER]
    holder = processes.start([tmp_path / LOCK_FILE], environment, command, stdin=subprocess.PIPE)
    try:
        holder.stdout.readline()
        with pytest.raises(jaxopf.InputError, match="in use"):
            solve(tmp_path)
    finally:
        holder.kill()
        processes.finish(holder)
    assert solve(tmp_path).feasible.all()


def test_the_first_host_holds_a_shared_folder_for_the_others(tmp_path, monkeypatch):
    with Writer(tmp_path) as first:
        first.lock()
        monkeypatch.setattr(hosts, "is_first", lambda: False)
        with Writer(tmp_path) as second:
            second.update({"note": "written"})
        assert sorted(path.name for path in tmp_path.iterdir()) == [LOCK_FILE, "note"]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_without_locks_the_same_machine_is_still_kept_out(tmp_path, monkeypatch, code):
    fcntl, folder = pytest.importorskip("fcntl"), tmp_path / "drive"
    flock = fcntl.flock

    def none_in_the_folder(descriptor, operation):
        if any(os.path.samestat(os.fstat(descriptor), each.stat()) for each in folder.iterdir()):
            raise OSError(code, os.strerror(code))
        flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", none_in_the_folder)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with Writer(folder) as first:
        with pytest.warns(jaxopf.InputWarning, match="without locks.*another machine"):
            first.lock()
        with pytest.raises(jaxopf.InputError, match="in use"):
            solve(folder)
    assert list(tmp_path.rglob("*")) == [folder]


def test_litter_does_not_fill_a_folder(tmp_path):
    (tmp_path / ".ipynb_checkpoints").mkdir()
    for name in (".DS_Store", "Thumbs.db", "desktop.ini", "._notes", ".gitkeep"):
        (tmp_path / name).write_text("kept")
    assert solve(tmp_path).feasible.all()
    assert (tmp_path / "Thumbs.db").read_text() == "kept"


@pytest.mark.parametrize(
    "write",
    [
        *STUDIES.values(),
        lambda out: report.write_report(made_up([800]), out),
        lambda out: made_up([800]).save_case(out.with_suffix(".m")),
        lambda out: check_destination(out.with_suffix(".m"), None, None),
    ],
)
def test_a_drive_that_is_not_mounted_is_refused(tmp_path, monkeypatch, write):
    drive = tmp_path / "drive"
    (drive / "MyDrive").mkdir(parents=True)
    monkeypatch.setattr(files, "COLAB_DRIVES", (drive,))
    monkeypatch.chdir(tmp_path)
    with pytest.raises(jaxopf.InputError, match=r"not mounted.*Mount it"):
        write(drive.relative_to(tmp_path) / "MyDrive" / "study")
    assert not list((drive / "MyDrive").iterdir())


def test_a_mounted_drive_and_its_neighbours_are_accepted(tmp_path, monkeypatch):
    drive = tmp_path / "drive"
    monkeypatch.setattr(files, "COLAB_DRIVES", (drive,))
    assert files.as_destination(tmp_path / "drivers") == tmp_path / "drivers"
    monkeypatch.setattr(os.path, "ismount", lambda path: path == drive)
    assert files.as_destination(drive / "MyDrive") == drive / "MyDrive"
