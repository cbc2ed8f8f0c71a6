import json

import jax
import numpy as np
import pandas as pd
import pytest

from jaxopf import FIWCA, InputError, load_problem, load_result, solve
from jaxopf.study import comparing as module
from jaxopf.study.comparing import compare, sweep
from jaxopf.study.results.comparison import Comparison
from jaxopf.study.store.pairs import relabelled
from tests.report.synthetic import made_up, polished

PROBLEM = "ieee30-fuel"
SMALL = {"key": jax.random.key(0), "replications": 2, "evaluations": 2000}


def test_a_pair_is_what_solve_gives():
    comparison = compare(PROBLEM, {"usual": "fiwca", "short": FIWCA(c=1.5)}, **SMALL)
    assert (comparison.problems, comparison.labels) == ([PROBLEM], ["usual", "short"])
    alone = solve(PROBLEM, FIWCA(c=1.5), **SMALL)
    np.testing.assert_array_equal(comparison[PROBLEM, "short"].controls, alone.controls)
    assert (comparison[PROBLEM, "usual"].objective != alone.objective).all()


def test_a_folder_grows_by_what_is_new_and_keeps_what_was_not_asked_for(tmp_path):
    first = compare(PROBLEM, ["fiwca"], out=tmp_path, **SMALL)
    both = {"fiwca": "fiwca", "short": FIWCA(c=1.5)}
    grown = compare(PROBLEM, both, out=tmp_path, **SMALL | {"replications": 3})
    # A replication that had run again would have taken another time.
    np.testing.assert_array_equal(grown.results[0].seconds[:2], first.results[0].seconds)
    assert len(compare(PROBLEM, ["fiwca"], out=tmp_path, **SMALL).results[0].objective) == 2

    loaded, table = load_result(tmp_path), pd.read_csv(tmp_path / "replications.csv")
    assert loaded.summary() == grown.summary()
    assert table["algorithm"].tolist() == ["fiwca"] * 3 + ["short"] * 3
    np.testing.assert_allclose(table["objective"], np.ravel([r.objective for r in grown]))
    assert load_result(tmp_path / f"{PROBLEM}--fiwca").label == "fiwca"

    before = (tmp_path / "study.json").read_text()
    with pytest.raises(InputError, match="another seed"):
        compare(PROBLEM, ["wca"], out=tmp_path, **SMALL | {"key": jax.random.key(1)})
    with pytest.raises(InputError, match=r"it has c = 1\.5, not 1\.6"):
        compare(PROBLEM, {"short": FIWCA(c=1.6)}, out=tmp_path, **SMALL)
    assert (tmp_path / "study.json").read_text() == before


def test_any_name_stays_inside_the_folder_and_comes_back(tmp_path):
    labels, out = ["../up", "A", "a", "=1+1", "é" * 300], tmp_path / "out"
    problem = load_problem(PROBLEM).replace(name="../../grid")
    compare(problem, dict.fromkeys(labels, "fiwca"), out=out, **SMALL)
    assert list(tmp_path.iterdir()) == [out]
    assert len({path.name.lower() for path in out.iterdir() if path.is_dir()}) == len(labels)
    assert (load_result(out).labels, load_result(out).problems) == (labels, ["../../grid"])
    assert "'=1+1" in pd.read_csv(out / "replications.csv")["algorithm"].tolist()


def test_a_stopped_comparison_is_unfinished_and_goes_on(tmp_path, monkeypatch):
    run_study, both = module.run_study, {"usual": "fiwca", "short": FIWCA(c=1.5)}

    def stop_at_the_second(study, *rest):
        if study.algorithms[0].c == 1.5:
            raise KeyboardInterrupt
        return run_study(study, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(module, "run_study", stop_at_the_second)
        compare(PROBLEM, both, out=tmp_path, **SMALL)
    with pytest.raises(InputError, match="unfinished"):
        load_result(tmp_path)
    kept = load_result(tmp_path / f"{PROBLEM}--usual")
    resumed = compare(PROBLEM, both, out=tmp_path, **SMALL)
    np.testing.assert_array_equal(resumed[PROBLEM, "usual"].seconds, kept.seconds)


def test_a_sweep_is_one_job_whose_values_compile_nothing(tmp_path, compilations):
    sweep(PROBLEM, "fiwca", {"c": [1.1, 1.2, 1.3, 1.4]}, **SMALL)
    compilations.clear()
    settings = {"c": np.array([1.5, 2]), "evaporation": (0, 0.2)}
    swept = sweep(PROBLEM, FIWCA(), settings, out=tmp_path, **SMALL)
    assert not compilations
    assert len(json.loads((tmp_path / "study.json").read_text())["algorithms"]) == 4
    assert load_result(tmp_path).summary() == swept.summary()
    alone = solve(PROBLEM, FIWCA(c=1.5, evaporation=0.2), **SMALL)
    np.testing.assert_array_equal(
        swept[PROBLEM, "fiwca c=1.5 evaporation=0.2"].controls, alone.controls
    )


@pytest.mark.parametrize(
    ("study", "arguments", "message"),
    [
        (compare, ([], ["fiwca"]), "At least one problem"),
        (compare, (PROBLEM, []), "At least one algorithm"),
        (compare, ([PROBLEM, PROBLEM], ["fiwca"]), "'ieee30-fuel' is there twice"),
        (compare, (PROBLEM, [FIWCA(), FIWCA(c=1)]), "twice.*mapping"),
        (compare, (PROBLEM, {"a+polish+polish": "wca"}), "at most one"),
        (compare, (PROBLEM, [FIWCA]), "Expected an algorithm"),
        (compare, (PROBLEM, ["wca", FIWCA(population=3000)]), "below FIWCA's population"),
        (sweep, (PROBLEM, "fiwca", {}), "needs settings"),
        (sweep, (PROBLEM, "fiwca", {"c": []}), "At least one value of c"),
        (sweep, (PROBLEM, "fiwca", {"c": [2, 2.0]}), "twice"),
        (sweep, (PROBLEM, "fiwca", {"cc": [2]}), "no setting 'cc'"),
        (sweep, (PROBLEM, "fiwca", {"population": [50, 100]}), "Use compare"),
        (sweep, (PROBLEM, "fiwca", {"penalty": [None, 100]}), "Use compare"),
    ],
)
def test_bad_studies_are_refused_before_anything_is_written(study, arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        study(*arguments, out=tmp_path, **SMALL)
    assert not list(tmp_path.iterdir())


def test_a_polished_result_and_its_search_are_indexed_apart():
    comparison = Comparison([relabelled(polished(made_up([2]), [1]), "<b>")])
    assert comparison[PROBLEM, "<b>+polish"].objective == 1
    assert comparison[PROBLEM, "<b>"].objective == 2
    assert "'<b>+polish' on 'ieee30-fuel'" in repr(comparison)
    assert "<td>&lt;b&gt;+polish</td>" in comparison._repr_html_()
    with pytest.raises(KeyError, match="ieee30-fuel"):
        comparison[PROBLEM, "c"]
