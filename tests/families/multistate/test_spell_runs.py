"""A whole run of the multistate model."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest
from spells import histories, study
from support import SAVED, call, write_toml

from bayeswork import load_fit


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("project"), histories(400, 20)
    frame["place"] = frame["place"].replace({"p0": "=1+1"})
    frame.replace({"exit": "<script>$x$"}).to_csv(folder / "spells.csv", index=False)
    model = study(
        data={"file": "spells.csv"},
        transitions={
            "work -> sick": {"baseline": "piecewise", "clusters": "random"},
            "sick -> work": {"clusters": "fixed"},
        },
        workplaces={"regression": "z"},
        report={"draws": 100, "by": ["z"]},
        scenario=[{"name": "lift", "workplaces": {"worst": 0.25}}],
    )
    write_toml(folder / "study.toml", model._definition.spec.stated())
    assert call("run", folder / "study.toml", "--out", folder / "run") == 0
    return folder


def test_the_report_and_tables(finished):
    page = (finished / "run" / "report.html").read_text(encoding="utf-8")
    for part in ("States and moves", "who works there", "Aalen-Johansen", "Sandwich error"):
        assert part in page
    assert "<script" not in page
    assert ",=1+1" not in (finished / "run" / "workplaces.csv").read_text()
    tables = load_fit(finished / "run").tables
    assert "=1+1" in set(tables["workplaces"]["workplace"])
    tests = tables["tests"].set_index(["transition", "null"])["p"]
    assert tests["sick -> work", "no duration dependence, with fixed effects"] < 1e-6


def test_a_saved_run_simulates_as_before(finished, tmp_path, undrawn):
    project = shutil.copytree(finished, tmp_path / "moved")
    fit = load_fit(project / "run")
    pd.testing.assert_frame_equal(fit.simulate(), fit.effects)
    more = {"scenario": [{"name": "x", "covariates": {"z": 0}}]}
    assert call("simulate", project / "run", write_toml(project / "more.toml", more)) == 0
    assert set(load_fit(project / "run").effects["scenario"]) == {"lift", "x"}


def test_a_pooled_fit_is_told_that_workplaces_differ(capsys):
    model = study(hazard={"clusters": "none"}, report={"draws": 50})
    assert len(model.fit(histories(400, 20), draws=100, tune=150, chains=2).tables["statistics"])
    assert "Workplaces differ in work -> sick" in capsys.readouterr().err


def test_synth_and_new(finished, tmp_path):
    assert call("synth", finished, "--out", tmp_path / "drawn.csv", "--people", 300) == 0
    assert pd.read_csv(tmp_path / "drawn.csv")["id"].nunique() == 300
    assert call("check", finished, "--data", tmp_path / "drawn.csv") == 0
    for name in ("teachers", "injury"):
        assert call("new", name, tmp_path / name) == 0
        assert call("check", tmp_path / name) == 0


def test_check_loads_no_compiler(finished):
    code = "import bayeswork, sys; bayeswork.load_study(sys.argv[1]).check(); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, finished], capture_output=True, text=True)
    assert "bayeswork" in done.stdout.split()
    assert not {"pymc", "numba"} & set(done.stdout.split())


def test_a_run_of_format_1_still_opens(tmp_path):
    saved = SAVED / "format-1-multistate"
    fit = load_fit(shutil.copytree(saved, tmp_path / "run"))
    assert set(fit.simulate()["outcome"]) == set(fit.effects["outcome"])
    assert len(fit.tables["workplaces"])
    assert "Synthetic data" in fit.report(tmp_path / "page.html").read_text(encoding="utf-8")
