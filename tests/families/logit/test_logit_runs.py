"""Whole runs of the mixed logit and of contract choice."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest
from logits import contracts, logit, trips
from support import ROOT, SAVED, call, write_toml

from bayeswork import load_fit, load_study

PARTS = {
    "logit": ["How tastes differ", "Elasticities of shares to their own price"],
    "contracts": ["The efficient budget", "who would choose the mixed", "Fees,\ncompensated"],
}


@pytest.fixture(scope="module", params=PARTS)
def finished(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("project") / request.param
    if request.param == "logit":
        frame = trips(300).replace({"alt": {"a": "<script>$x$"}})
        model = logit(scenario=[{"name": "s", "attributes": {"price": "price + (alt == 'b')"}}])
    else:
        frame = contracts().synth(people=200)
        model = contracts(synth=None, scenario=[{"name": "s", "fees": 1.1}])
    folder.mkdir()
    frame.to_csv(folder / "data.csv", index=False)
    model = model.replace(data={"file": "data.csv"}, sampler={"chains": 2}, report={"draws": 60})
    write_toml(folder / "study.toml", model._definition.spec.stated())
    assert call("run", folder, "--out", folder / "run") == 0
    return folder


def test_the_report(finished):
    page = (finished / "run" / "report.html").read_text(encoding="utf-8")
    assert [part for part in PARTS[finished.name] if part not in page] == []
    assert "<script" not in page


def test_a_saved_run_simulates_as_before(finished):
    fit = load_fit(finished / "run")
    saved = fit.effects.query("scenario == 's'").reset_index(drop=True)
    pd.testing.assert_frame_equal(fit.simulate(), saved)


def test_synth_from_the_fit(finished, tmp_path):
    assert call("synth", finished, "--out", tmp_path / "drawn.csv", "--people", 90) == 0
    assert pd.read_csv(tmp_path / "drawn.csv")["id"].nunique() == 90
    assert call("check", finished, "--data", tmp_path / "drawn.csv") == 0


def test_check_loads_no_compiler(finished):
    code = "import bayeswork, sys; bayeswork.load_study(sys.argv[1]).check(); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, finished], capture_output=True, text=True)
    assert "bayeswork" in done.stdout.split()
    assert not {"pymc", "numba"} & set(done.stdout.split())


def test_the_built_model_has_each_persons_tastes():
    model = logit().build(trips(30))
    assert model.initial_point()["person_z"].shape == (60,)
    assert {"taste", "log_taste_sd"} <= set(model.named_vars)


def test_a_contract_can_be_tried_before_anyone_is_offered_one():
    before = contracts().synth(people=300).query("year == 1").drop(columns="mixed")
    model = contracts(data={"mixed": None, "offered": None}, mixed=None, report={"draws": 20})
    fit = model.replace(utility={"random": []}).fit(before, draws=100, tune=150, chains=2)
    found = fit.simulate(choice="individual", mixed={"per_diem": 250, "billable_rate": 0.3})
    assert 0.3 < found.set_index("outcome")["change"]["take_up"] < 1
    assert len(fit.elasticities)


def test_the_worked_case_in_the_docs():
    page = (ROOT / "docs" / "models" / "mixed-logit.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python")[1].split("```")[0], names)
    found = names["effects"].set_index("outcome")
    assert names["fit"].converged
    assert found["change_lower"]["mean[hours]"] > 0 > found["change_upper"]["mean[tax]"]


def test_the_priced_hours_example_recovers_its_tastes():
    study = load_study("priced-hours")
    found = study.mode().parameters
    stated = list(study._definition.spec.synth.parameters.values())
    names = [name.replace("**2", " ** 2") for name in study._definition.spec.synth.parameters]
    assert (abs(found["estimate"][names] - stated) < 3 * found["se"][names]).all()


@pytest.mark.parametrize("name", ["mixed-logit", "contract-choice"])
def test_a_run_of_format_1_still_opens(name, tmp_path):
    saved = SAVED / f"format-1-{name}"
    fit = load_fit(shutil.copytree(saved, tmp_path / "run"))
    assert set(fit.simulate()["outcome"]) == set(fit.effects["outcome"])
    assert "Synthetic data" in fit.report(tmp_path / "page.html").read_text(encoding="utf-8")
