"""The command line, and the run folders it writes."""

import json
import shutil
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest
from inside import prepared, sample_in
from support import EXAMPLES, SAVED, TRUTH, call, modelled_people, people, study, write_toml

from bayeswork import InputError, load_fit, load_study
from bayeswork.core.resources import shipped
from bayeswork.workflow.simulate import complete

EFFECTS = "scenario,outcome,group,baseline,change,change_lower,change_upper,percent,percent_lower,percent_upper,change_mcse"  # noqa: E501
HOSTILE = "=1+1 <script>$x$</script>"
SCENARIOS = [
    {"name": "raise", "wages": 1.05},
    {"name": HOSTILE, "tax": {"flat": "revenue_neutral"}},
]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    modelled_people(600).drop(columns="synthetic").to_csv(folder / "people.csv")
    write_toml(folder / "tax.toml", {"extends": "us_1975", "without": ["payroll_tax"]})
    keys = {"data": {"file": "people.csv"}, "tax": {"system": "tax.toml"}, "scenario": SCENARIOS}
    keys["report"] = {"draws": 100, "groups": {HOSTILE: "kids > 0"}}
    write_toml(folder / "study.toml", study(**keys)._definition.spec.stated())
    assert call("run", folder / "study.toml", "--out", folder / "run") == 0
    return folder


@pytest.fixture
def project(finished, tmp_path, undrawn):
    """A moved copy, with its run."""
    return shutil.copytree(finished, tmp_path / "moved")


def test_the_run_folder(finished):
    run = finished / "run"
    assert (run / "effects.csv").read_text().splitlines()[0] == EFFECTS
    summary = pd.read_csv(run / "summary.csv", index_col="parameter")
    assert list(summary) == ["mean", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]
    assert list(summary.index) == list(TRUTH)
    trace = az.from_netcdf(run / "posterior.nc")
    theirs = az.summary(trace, ci_prob=0.95, ci_kind="eti", round_to="none")
    for ours, other in {
        "mean": "mean",
        "lower": "eti95_lb",
        "ess_bulk": "ess_bulk",
        "r_hat": "r_hat",
    }.items():
        assert summary[ours].to_numpy() == pytest.approx(
            theirs.loc[summary.index, other].to_numpy()
        )
    manifest = json.loads((run / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["seed"], len(manifest["data_sha256"])) == (
        3,
        1,
        64,
    )


def test_the_report_is_self_contained_and_labels_stay_text(finished):
    page = (finished / "run" / "report.html").read_text(encoding="utf-8")
    order = [
        page.index(f'id="{part}"')
        for part in ("findings", "budgets", "fit", "estimates", "diagnostics", "sample")
    ]
    assert order == sorted(order)
    assert "<script" not in page
    assert "&lt;script&gt;$x$" in page
    assert 'src="' not in page
    assert "Synthetic" not in page
    assert "\n'=1+1" in (finished / "run" / "effects.csv").read_text()


def test_the_saved_study_repeats_the_run(project):
    (project / "tax.toml").unlink()
    again, saved = load_study(project / "run").fit(), load_fit(project / "run")
    pd.testing.assert_frame_equal(again.summary, saved.summary)
    pd.testing.assert_frame_equal(again.effects, saved.effects)


def test_simulate_adds_to_a_run(project):
    before = load_fit(project / "run").effects
    more = write_toml(project / "more.toml", {"scenario": [{"name": "same", "wages": 1.05}]})
    assert call("simulate", project / "run", more) == 0
    after = load_fit(project / "run").effects
    pd.testing.assert_frame_equal(after[: len(before)], before)
    assert (
        after.query("scenario == 'same'")["change"].tolist()
        == before.query("scenario == 'raise'")["change"].tolist()
    )
    assert "Scenario: same" in (project / "run" / "report.html").read_text(encoding="utf-8")

    write_toml(more, {"scenario": [{"name": "same", "wages": 1.5}]})
    assert call("simulate", project / "run", more) == 2
    assert call("simulate", project / "run", more, "--replace", "--out", project / "copy") == 0
    pd.testing.assert_frame_equal(load_fit(project / "run").effects, after)
    assert load_fit(project / "copy").effects["change"].iloc[-1] != after["change"].iloc[-1]


def test_changed_data_are_noticed(project, capsys):
    original = shutil.copy(project / "people.csv", project / "original.csv")
    pd.read_csv(original).eval("income = income + 1").to_csv(project / "people.csv")
    more = write_toml(project / "more.toml", {"scenario": [{"wages": 1.1}]})
    load_fit(project / "run")
    assert "the data have changed" in capsys.readouterr().err
    load_fit(project / "run", pd.read_csv(original)[::-1])
    assert not capsys.readouterr().err
    assert call("simulate", project / "run", more) == 2
    assert "not those that" in capsys.readouterr().err
    assert call("simulate", project / "run", more, "--data", original) == 0


def test_a_later_scenario_may_read_a_column_that_the_study_did_not(project):
    fit = load_fit(project / "run")
    assert "age" in sample_in(fit).rows.unread
    write_toml(project / "aid.toml", {"benefits": {"aid": {"amount": 100, "when": "age < 99"}}})
    for tax in (project / "aid.toml", lambda frame: frame["earnings"] + frame["age"]):
        assert len(load_fit(project / "run").simulate(name="x", tax=tax))


def test_exports_keep_labels_as_text_and_every_digit(project):
    fit = load_fit(project / "run")
    for name in ("tables.xlsx", "tables.tex"):
        assert call("export", project / "run", project / name) == 0
        assert call("export", project / "run", project / name) == 2
    sheet = pd.read_excel(project / "tables.xlsx", "effects", engine="calamine")
    is_few = fit.effects.set_index(["outcome", "group"]).index.isin(complete(fit._fitted).few)
    pd.testing.assert_frame_equal(sheet, fit.effects[~is_few].reset_index(drop=True))
    latex = (project / "tables.tex").read_text(encoding="utf-8")
    assert r"$<$script$>$\$x\$" in latex
    assert latex.count(r"\begin{tabular}") == latex.count(r"\end{tabular}") > 5
    assert all(
        axes.get_xlabel() or axes.get_ylabel()
        for figure in fit.figures().values()
        for axes in figure.axes[:1]
    )


def test_the_run_holds_chances_and_checks_of_the_priors(finished):
    fit = load_fit(finished / "run")
    draws = fit.simulate_draws(SCENARIOS[1]).sel(group="all", outcome="hours")
    chances = fit.tables["chances"].set_index(["scenario", "outcome", "group"])
    rises = float((draws["reformed"] > draws["baseline"]).mean())
    assert chances.loc[(HOSTILE, "hours", "all")].tolist() == pytest.approx([rises, 1 - rises])
    assert chances.loc[(HOSTILE, "tax_revenue", "all")].tolist() == [0, 0]
    assert fit.tables["prior_predictions"].eval("lower < observed < upper").all()
    assert {"elasticity", "scenario"} == set(fit.tables["sensitivity"]["kind"])


def test_draws_are_not_simulated_under_another_baseline(project):
    with pytest.raises(InputError, match="not the one that"):
        load_fit(project / "run", tax=lambda frame: frame["earnings"] + 9000).simulate(wages=1.1)
    copy = project / "run" / "inputs" / "tax.toml"
    copy.write_text(copy.read_text().replace("0.22", "0.23"))
    with pytest.raises(InputError, match="not the one that"):
        load_fit(project / "run").simulate(wages=1.1)


def test_synth_will_not_change_an_income_that_it_drew_from():
    model = study(
        data={"other_income": "family - where(hours > 0, wage * hours, 0)"},
        synth={"parameters": TRUTH},
    )
    with pytest.raises(InputError, match="overwrite column 'hours'"):
        model.synth(people().assign(family=90000))


def test_report_needs_no_data(finished, tmp_path):
    project = shutil.copytree(finished, tmp_path / "project")
    page = (project / "run" / "report.html").read_bytes()
    (project / "run" / "report.html").unlink()
    (project / "people.csv").write_text("gone")
    assert call("report", project / "run") == 0
    assert (project / "run" / "report.html").read_bytes() == page


def test_a_failure_after_sampling_costs_no_refit(project, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("bayeswork.families.job_choice.results.find", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            load_study(project).fit(out=project / "stopped")
    assert call("report", project / "stopped") == 0
    assert (project / "stopped/effects.csv").read_text() == (
        project / "run/effects.csv"
    ).read_text()


def test_a_run_overwrites_nothing(project, capsys):
    assert call("run", project, "--out", project / "run") == 2
    assert "overwrites nothing" in capsys.readouterr().err


def test_failed_diagnostics_exit_3_and_head_the_report(project, monkeypatch):
    monkeypatch.chdir(project)
    assert call("run", "study.toml", "--draws", 20, "--tune", 30, "--chains", 2) == 3
    page = (project / "runs" / "moved" / "report.html").read_text(encoding="utf-8")
    assert page.index("The diagnostics failed") < page.index("<h1>")


def test_a_fit_on_a_frame_with_a_tax_function(tmp_path):
    def net(frame):
        return 0.8 * frame["earnings"] + frame["other_income"]

    frame = modelled_people(600).drop(columns="synthetic")
    fit = study(tax={"system": net}, report={"draws": 50}).fit(frame, draws=50, tune=100)
    expected = fit.simulate(name="x", wages=1.1)
    draws = fit.simulate_draws(name="x", wages=1.1).sel(outcome="hours", group="all")
    hours = expected.query("outcome == 'hours' and group == 'all'")
    assert float((draws["reformed"] - draws["baseline"]).mean()) == pytest.approx(
        hours["change"].item()
    )
    fit.save(tmp_path)
    pd.testing.assert_frame_equal(load_fit(tmp_path).elasticities, fit.elasticities)
    with pytest.raises(InputError, match="tax=function"):
        load_fit(tmp_path, frame).simulate(wages=1.1)
    pd.testing.assert_frame_equal(
        load_fit(tmp_path, frame, tax=net).simulate(name="x", wages=1.1), expected
    )


@pytest.mark.parametrize(
    "saved", ["format-1", "format-2", "format-3", "format-3-couples", "format-3-extended"]
)
def test_a_saved_run_still_opens(tmp_path, saved):
    fit = load_fit(shutil.copytree(SAVED / saved, tmp_path / "run"))
    again = fit.effects[["scenario", "outcome", "group"]].merge(fit.simulate())
    pd.testing.assert_frame_equal(again[list(fit.effects)], fit.effects, rtol=1e-5, atol=1e-4)
    assert "Synthetic data" in fit.report(tmp_path / "page.html").read_text(encoding="utf-8")


def test_mode_prints_json_alone(finished, capsys):
    assert call("mode", finished, "--flat", "--json") == 0
    found = json.loads(capsys.readouterr().out)
    assert list(found) == ["log_likelihood", "parts", "parameters", "elasticities"]
    assert list(found["elasticities"][0])[:3] == ["cause", "outcome", "group"]
    assert found["parts"].keys() == {"choice", "wage"}
    assert list(found["parameters"]["wage[educ]"]) == ["estimate", "se"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_new_copy_holds_the_examples_data(tmp_path, name):
    assert call("new", name, tmp_path) == 0
    copy, example = (prepared(load_study(source), None).rows for source in (tmp_path, name))
    assert copy.fingerprint(copy.used) == example.fingerprint(example.used)
    assert call("new", name, tmp_path) == 2


def test_synth_writes_what_the_study_reads(tmp_path, capsys):
    assert call("synth", "cps91", "--out", tmp_path / "drawn.csv", "--people", 3000) == 0
    drawn = pd.read_csv(tmp_path / "drawn.csv")
    assert set(drawn["hours"]) == {0, 20, 30, 40, 50}
    assert set(drawn["union"].dropna()) == {0, 1}
    assert "lwage" not in drawn
    assert call("check", "cps91", "--data", tmp_path / "drawn.csv") == 0
    assert "(synthetic data)" in capsys.readouterr().out


def test_synth_needs_every_parameter_where_there_are_no_choices():
    covariates = people().drop(columns=["hours", "wage"])
    assert np.isfinite(study(synth={"parameters": TRUTH}).synth(covariates)["hours"]).all()
    with pytest.raises(InputError, match="lacks consumption"):
        study().synth(covariates)


@pytest.mark.parametrize(
    "words",
    [
        ("run", "mrooz"),
        ("report", "nowhere"),
        ("check", "mroz", "--data", "absent.csv"),
        ("run", "mroz", "--draws", 0),
    ],
)
def test_bad_input_exits_2_with_a_message(words, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert call(*words) == 2
    assert capsys.readouterr().err.startswith("Error: ")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("words", [["--help"], ["check", "mroz"]])
def test_quick_commands_import_no_pymc(words):
    command = [sys.executable, "-X", "importtime", "-m", "bayeswork", *words]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "bayeswork.cli" in imports
    assert not [name for name in ("pymc", "pytensor", "numba") if f" {name}\n" in imports]


@pytest.mark.parametrize("name", sorted(shipped("studies")))
def test_every_example_passes_its_check(name):
    assert call("check", name) == 0
