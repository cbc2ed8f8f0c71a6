"""A result belongs to the code and data that made it."""

import dataclasses
import shutil
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxopf
from jaxopf.study import comparing
from jaxopf.study.plan import Study, plan
from jaxopf.study.store.claim import Claim
from tests import processes
from tests.study import own
from tests.study.store.folders import SAMPLES, SMALL, edit_header, snapshot, solve

TINY = SMALL | {"evaluations": 200}
EDITS = [
    ("PRICE", 4.0, "surcharge"),
    ("excess", lambda power: jnp.maximum(0, power - 99), "surcharge"),
    ("BUSES", (2, 1), "limit 'voltages'"),
    ("WIDTH", 0.3, "algorithm 'Cloud'"),
]
pytestmark = pytest.mark.filterwarnings("ignore:.*other versions")


def begun(folder, problem, algorithm):
    """Leaves a study as it is before its first search."""
    claim = Claim(folder, plan(Study(problem=problem, algorithms=(algorithm,), **TINY)))
    with claim.writer:
        claim.begin({})


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    jaxopf.compare(own.problem(), {"mine": own.Cloud()}, out=folder, **TINY)
    return folder


def assert_refused(folder, message, run):
    before = snapshot(folder)
    with pytest.raises(jaxopf.InputError, match=f"different study.*{message}"):
        run()
    assert snapshot(folder) == before


@pytest.mark.parametrize(("name", "value", "message"), [*EDITS, ("LATE_WIDTH", 0.1, "'Cloud'")])
def test_edited_code_is_refused_by_name(compared, monkeypatch, name, value, message):
    monkeypatch.setattr(own, name, value)
    assert_refused(compared, message, lambda: own.solve(compared / "three--mine", 3))


def test_a_new_process_finds_the_same_code(compared, environment):
    before = snapshot(compared)
    script = "import sys; from tests.study import own; own.solve(sys.argv[1])"
    command = [sys.executable, "-W", "error::UserWarning", "-c", script]
    again = processes.run(
        [compared / "three--mine"], environment, command=command, cwd=SAMPLES.parents[1]
    )
    assert again.returncode == 0, again.stderr
    assert snapshot(compared) == before


@pytest.mark.parametrize(
    ("edit", "names", "labels", "message"),
    [
        (("LATE_WIDTH", 0.1), ["three"], ["new", "mine"], "algorithm 'Cloud'"),
        (("LATE_WIDTH", 0.1), ["other"], ["mine"], "algorithm 'Cloud'"),
        (("PRICE", 4.0), ["three"], ["new"], "term 'surcharge'"),
    ],
)
def test_a_comparison_checks_every_pair_before_it_computes_any(
    compared, monkeypatch, edit, names, labels, message
):
    monkeypatch.setattr(own, *edit)
    monkeypatch.setattr(comparing, "run_study", lambda *_: pytest.fail("computed"))
    problems = [own.problem().replace(name=name) for name in names]
    algorithms = dict.fromkeys(labels, own.Cloud())
    assert_refused(
        compared, message, lambda: jaxopf.compare(problems, algorithms, out=compared, **TINY)
    )


@pytest.mark.parametrize(
    "study",
    [
        lambda out: jaxopf.sweep(own.problem(), "de", {"scale": [0.4, 0.6]}, out=out, **TINY),
        lambda out: jaxopf.pareto(own.problem(), ["fuel", "surcharge"], out=out, **TINY),
    ],
    ids=["sweep", "pareto"],
)
def test_sweeps_and_fronts_refuse_edited_code_too(tmp_path, monkeypatch, study):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxopf.study.solve._run", stop)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            study(tmp_path)
    monkeypatch.setattr(own, "PRICE", 4.0)
    assert_refused(tmp_path, "term 'surcharge'", lambda: study(tmp_path))


@pytest.mark.parametrize("sample", ["format1/own", "format2"])
def test_a_folder_of_other_versions_opens_and_grows(tmp_path, sample):
    folder = shutil.copytree(SAMPLES / sample, tmp_path / "study")
    before, stored = snapshot(folder), jaxopf.load_result(folder)
    assert (stored.label, stored.custom) == ("Cloud", ("surcharge", "voltages"))
    assert_array_equal(own.solve(folder).objective, stored.objective)
    assert snapshot(folder) == before
    assert_array_equal(own.solve(folder, 3).seconds[:2], stored.seconds)
    assert jaxopf.load_result(folder).feasible.tolist() == [True] * 3


def test_in_format_1_the_stored_points_give_an_edit_away(tmp_path, monkeypatch):
    folder = shutil.copytree(SAMPLES / "format1" / "own", tmp_path / "study")
    monkeypatch.setattr(own, "PRICE", 3.01)
    with pytest.warns(jaxopf.InputWarning, match="not every edit of the algorithm 'Cloud'"):
        assert_refused(folder, "no longer have their stored values", lambda: own.solve(folder))


@pytest.mark.parametrize(("name", "value", "message"), EDITS[2:])
def test_after_an_upgrade_the_probes_decide(compared, tmp_path, monkeypatch, name, value, message):
    def upgrade(header):
        for code in (*header["custom"], header["own_algorithm"]):
            code |= {"fingerprint": "another", "software": "older"}

    folder = shutil.copytree(compared / "three--mine", tmp_path / "study")
    edit_header(folder, upgrade)
    monkeypatch.setattr("jaxopf.study.store.same_study._reproduced", lambda *_: True)
    with pytest.warns(jaxopf.InputWarning, match="other versions"):
        assert own.solve(folder).feasible.all()
    monkeypatch.setattr(own, name, value)
    assert_refused(folder, f'{message}.*set its "probes" to', lambda: own.solve(folder))


def test_an_edit_behind_a_host_callback_is_refused(tmp_path):
    factor = [1.0]

    def on_the_host(flow):
        shape = jax.ShapeDtypeStruct((), float)
        return jax.pure_callback(lambda x: np.asarray(x) * factor[0], shape, flow.loss_mw)

    problem = own.problem().with_term("host", on_the_host)
    for _ in range(2):
        begun(tmp_path, problem, jaxopf.DE())
    factor[0] = 2.0
    assert_refused(tmp_path, "term 'host'", lambda: begun(tmp_path, problem, jaxopf.DE()))


def test_a_setting_that_is_a_function_is_known_by_what_it_does(tmp_path):
    class Shaped(own.Cloud):
        shape: object = None

        def ask(self, state, key, context):
            batch, state = super().ask(state, key, context)
            return self.shape(batch), state

    first, same, other = (lambda x: x + 1), (lambda x: x + 1), (lambda x: x + 2)
    for shape in (first, same):
        begun(tmp_path, own.problem(), Shaped(shape=shape))
    assert_refused(
        tmp_path, "'Shaped'", lambda: begun(tmp_path, own.problem(), Shaped(shape=other))
    )


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("gain", 2.0, "gain = 1.0, not 2.0"),
        ("limit", 2.0, "limit = None, not 2.0"),
        ("sizes", (3,), r"sizes = \(1, 2\), not \[3\]"),
    ],
)
def test_a_setting_that_is_newer_than_the_folder_had_its_default(tmp_path, name, value, message):
    class Grown(own.Cloud):
        gain: float = 1.0
        limit: float | None = None
        sizes: tuple = dataclasses.field(default_factory=lambda: (1, 2))

    begun(tmp_path, own.problem(), Grown())
    edit_header(tmp_path, lambda header: header["algorithms"][0]["settings"].pop(name))
    assert_refused(
        tmp_path, message, lambda: begun(tmp_path, own.problem(), Grown(**{name: value}))
    )
    begun(tmp_path, own.problem(), Grown())


def test_settings_that_are_no_table_are_damage(tmp_path):
    begun(tmp_path, own.problem(), jaxopf.DE())
    edit_header(tmp_path, lambda header: header["algorithms"][0].update(settings=3))
    with pytest.raises(jaxopf.InputError, match="is damaged"):
        begun(tmp_path, own.problem(), jaxopf.DE())


def test_the_folders_own_problem_files_cannot_be_edited_or_replaced(tmp_path):
    solve(tmp_path)
    file = tmp_path / "problem.toml"
    file.write_text(file.read_text().replace("max = 5", "max = 4"))
    assert_refused(tmp_path, "other data", lambda: jaxopf.solve(file, out=tmp_path, **SMALL))
    file.unlink()
    with pytest.raises(jaxopf.InputError, match=r"problem\.toml"):
        jaxopf.solve("ieee30-voltage", out=tmp_path, **SMALL)


def test_a_finished_folder_only_gets_back_a_lost_table(tmp_path):
    solve(tmp_path)
    before = snapshot(tmp_path)
    (tmp_path / "history.csv").unlink()
    solve(tmp_path)
    after = snapshot(tmp_path)
    assert after.pop(tmp_path / "history.csv")[0] == before.pop(tmp_path / "history.csv")[0]
    assert after == before


@pytest.mark.parametrize("entry", [{"custom": 3}, {"algorithms": []}, {"key": {}}])
def test_a_damaged_header_is_one_message(tmp_path, entry):
    folder = shutil.copytree(SAMPLES / "format2", tmp_path / "study")
    edit_header(folder, lambda header: header.update(entry))
    with pytest.raises(jaxopf.InputError, match="is damaged"):
        jaxopf.load_result(folder)
