"""A whole run of the persistence model."""

import shutil

import pandas as pd
import panels
import pytest
from panels import NEAR, TRUTH, WAGE_EQUATION, WAGE_TRUTH, study
from support import SAVED, call, write_toml

from bayeswork import load_fit, load_study

HOSTILE = "<script>$x$"
STATED = TRUTH | WAGE_TRUTH | {"nearness[place]": 0.8}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    frame = panels.modelled(1000, 3, 0.9, truth=STATED, persistence=NEAR, **WAGE_EQUATION)
    frame.drop(columns="synthetic").to_csv(folder / "people.csv", index=False)
    model = study(persistence=NEAR, **WAGE_EQUATION).replace(
        data={"file": "people.csv"},
        jobs={"sets": {HOSTILE: ["home", "ward_part"]}},
        tax={"system": {"2001": "none", "2002": "tax.toml", "2003": "tax.toml"}},
        report={"draws": 100, "by": ["first_job"]},
        scenario=[{"name": "raise", "wages": {"ward": 1.05}, "periods": [2003]}],
    )
    write_toml(folder / "tax.toml", {"taxes": {"tax": {"on": ["earnings"], "rates": [0.02]}}})
    write_toml(folder / "study.toml", model._definition.spec.stated())
    assert call("run", folder / "study.toml", "--out", folder / "run") == 0
    return folder


def test_the_report(finished):
    page = (finished / "run" / "report.html").read_text(encoding="utf-8")
    for part in ("Persistence of tastes, by age", "% observed, then predicted", "Jobs in 2003"):
        assert part in page
    assert "<script" not in page


def test_a_saved_run_simulates_as_before_with_its_wage_draws(finished, tmp_path, undrawn):
    project = shutil.copytree(finished, tmp_path / "moved")
    (project / "tax.toml").unlink()
    fit = load_fit(project / "run")
    pd.testing.assert_frame_equal(fit.simulate(), fit.effects)
    draws = fit.simulate_draws(name="x", wages=1.1).sel(group="all")
    assert float(draws["baseline"].sel(outcome="net_income_in[ward_full]").std()) > 10
    assert "wage_factor[ward_full]" in set(fit.first_step["parameter"])

    more = write_toml(project / "more.toml", {"scenario": [{"name": "x", "other_income": 2}]})
    assert call("simulate", project / "run", more) == 0
    assert set(load_fit(project / "run").effects["scenario"]) == {"raise", "x"}


def test_misfit_is_called_out(capsys):
    assert len(load_study("nurse-transitions").fit(draws=100, tune=150, chains=2).effects)
    assert "persistence.nearness may capture that" in capsys.readouterr().err


def test_synth_draws_whole_histories(finished, tmp_path):
    assert call("synth", finished, "--out", tmp_path / "drawn.csv", "--people", 400) == 0
    assert pd.read_csv(tmp_path / "drawn.csv")["id"].nunique() == 400
    assert call("check", finished, "--data", tmp_path / "drawn.csv") == 0


def test_a_run_of_format_1_still_opens(tmp_path):
    saved = SAVED / "format-1-persistence"
    fit = load_fit(shutil.copytree(saved, tmp_path / "run"))
    again = fit.simulate()[list(fit.effects)]
    pd.testing.assert_frame_equal(again, fit.effects, rtol=1e-5, atol=1e-4)
    assert "Synthetic data" in fit.report(tmp_path / "page.html").read_text(encoding="utf-8")
