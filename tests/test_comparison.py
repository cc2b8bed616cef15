"""Leave-one-out scores against refits and arithmetic, and comparisons between runs."""

import logits
import numpy as np
import pandas as pd
import panels
import pytest
import spells
import support
from inside import prepared, sample_in
from scipy import stats
from support import SAVED, call, write_toml

from bayeswork import InputError, compare, load_fit, load_study
from bayeswork.families.multistate.likelihood import lay_out
from bayeswork.families.multistate.loo import thinned
from bayeswork.inference import loo
from bayeswork.inference.parameters import as_array
from bayeswork.inference.scoring import Predictand, independent
from bayeswork.inference.stacking import stacking_weights
from bayeswork.policy.effects import Contrast
from bayeswork.policy.mixture import side_by_side
from bayeswork.workflow.cross_validate import cross_validate, scoring_of

QUICK = {"draws": 500, "tune": 250, "chains": 2}


def normal_case(seen, count):
    """A mean with a flat prior and unit variance, for which everything has a closed form."""
    rng = np.random.default_rng(0)

    def refit(kept):
        size = count @ kept
        return pd.DataFrame(
            {"mean": rng.normal((count * kept) @ seen / size, size**-0.5, 4000)}
        ), True

    target = Predictand("person", {}, {}, "")
    scoring = independent(target, count, count, lambda values: -((seen - values["mean"]) ** 2) / 2)
    others = count.sum() - 1
    exact = stats.norm.logpdf(seen, (count @ seen - seen) / others, np.sqrt(1 + 1 / others))
    return scoring, refit(np.ones(len(seen)))[0], refit, exact + np.log(2 * np.pi) / 2


def test_scores_equal_their_closed_form_in_any_chunks(monkeypatch):
    count = 1.0 + np.arange(30) % 3
    scoring, draws, refit, exact = normal_case(np.random.default_rng(1).normal(size=30), count)
    whole = loo.leave_one_out(scoring, draws, refit, 5)
    assert list(whole.pointwise["elpd"]) == pytest.approx(exact, abs=0.02)
    repeated = np.repeat(whole.pointwise["elpd"], count.astype(int))
    assert (whole.elpd, whole.se) == pytest.approx((repeated.sum(), repeated.sem() * 60))
    monkeypatch.setattr(loo, "_NUMBERS_AT_ONCE", 7 * 8000)
    assert loo.leave_one_out(scoring, draws, refit, 5).pointwise.equals(whole.pointwise)


def test_an_outlier_is_refitted_or_else_told():
    scoring, draws, refit, _ = normal_case(np.array([0.1, -0.3, 0.5, 0.2, 14.0]), np.ones(5))
    assert not loo.leave_one_out(scoring, draws, refit, 0).reliable
    found = loo.leave_one_out(scoring, draws, refit, 5)
    assert found.reliable
    assert found.pointwise["refitted"].iloc[-1]
    assert "fitted again without them" in str(found)


def test_stacking_finds_the_mixture_that_made_the_data():
    rng = np.random.default_rng(0)
    seen = rng.normal(np.where(rng.random(20_000) < 0.3, -1.0, 1.0))
    scores = stats.norm.logpdf(seen, np.array([[-1], [1], [6]]))
    assert stacking_weights(scores, np.ones(len(seen))) == pytest.approx([0.3, 0.7, 0], abs=0.015)


def test_a_mixture_pools_draws_and_does_not_average_them():
    def always(change, draws):
        return [
            Contrast(
                "s", ["all"], {"y": np.ones((draws, 1))}, {"y": np.full((draws, 1), 1 + change)}
            )
        ]

    found = side_by_side({"a": always(-1, 10), "b": always(3, 70)}, {"a": 0.75, "b": 0.25}, 0.9)
    figures = found.set_index("model").loc["stacked"]
    assert list(
        figures[["change", "change_lower", "change_upper", "chance_of_rise"]]
    ) == pytest.approx([0, -1, 3, 0.25])


@pytest.mark.parametrize(
    ("baseline", "clusters", "ties"),
    [(*cell, "efron") for cell in spells.CELLS]
    + [(*cell, "breslow") for cell in spells.CELLS[-4:]],
)
def test_a_spells_term_is_the_likelihood_of_all_less_that_without(baseline, clusters, ties):
    hazard = {"baseline": baseline, "clusters": clusters, "ties": ties, "cuts": [10]}
    model = spells.single(**hazard).replace(data={"frequency": "copies"})
    sample = prepared(model, spells.histories(500, 5, whole=True))
    values = spells.arbitrary(sample)
    scoring, (t,) = sample.scoring(values), sample.transitions
    theta, units = as_array(t.parameters, values), np.arange(len(scoring.count))

    def likelihood(transition):
        kernel = lay_out(transition)
        if clusters != "fixed" and (clusters != "stratified" or baseline == "cox"):
            return kernel(theta)[0]
        # From the effects at their best to the effects integrated under a prior of 1 / effect.
        events = kernel.layout.events
        return kernel(theta)[0] - (stats.poisson.logpmf(events, events) + np.log(events)).sum()

    kept = [1 - (units == k) / scoring.count for k in units[:12]]
    expected = [likelihood(t) - likelihood(thinned(sample, own)[0]) for own in kept]
    is_solved = baseline == "cox" and clusters in ("fixed", "random")  # then right to first order
    assert scoring.terms(values)[0][:12] == pytest.approx(expected, abs=0.01 if is_solved else 1e-6)


def test_a_workplaces_only_event_has_no_score():
    frame = spells.histories(60, 30)
    sample = prepared(spells.single(baseline="constant", clusters="fixed"), frame)
    with pytest.raises(InputError, match="no predictive density"):
        sample.scoring(spells.arbitrary(sample))


def test_a_joint_fit_is_scored_on_choices_without_the_persons_wage():
    frame = support.modelled_people(200)
    joint = prepared(support.study(), frame).scoring(support.TRUTH).terms(support.TRUTH)
    two_step = prepared(support.study(wages={"fit": "two_step"}), frame)
    wages = {name: value for name, value in support.TRUTH.items() if name.startswith("wage")}
    two_step.structure.fixed |= wages
    assert joint[1] == pytest.approx(two_step.scoring(wages).terms(support.TRUTH)[1])
    assert np.abs(joint[0] - joint[1])[frame["hours"] > 0].mean() > 0.3


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    spells.histories(300, 10).to_csv(folder / "spells.csv", index=False)
    scenario = [{"name": "less x", "covariates": {"x": "x - 1"}}]
    for name in ("constant", "piecewise", "cox"):
        hazard = {"baseline": name, "clusters": "random"}
        model = spells.study(data={"file": "spells.csv"}, hazard=hazard, scenario=scenario)
        values = model.replace(sampler=QUICK, report={"draws": 60})._definition.spec.stated()
        assert call("run", write_toml(folder / f"{name}.toml", values), "--out", folder / name) in (
            0,
            3,
        )
    return folder


def test_the_command_picks_duration_dependence(runs, capsys):
    assert call("compare", runs / "constant", runs / "piecewise", "--out", runs / "both") in (0, 3)
    assert "'piecewise' predicts clearly better than 'constant'" in capsys.readouterr().out
    table, effects = (pd.read_csv(runs / "both" / f"comparison{n}.csv") for n in ("", "_effects"))
    assert table["weight"][0] > 0.9
    own = effects.query("model == 'constant'")["change"]
    assert list(own) == pytest.approx(list(load_fit(runs / "constant").effects["change"]))
    assert "Does the advice depend" in (runs / "both" / "comparison.html").read_text("utf-8")
    assert call("compare", runs / "constant", runs / "piecewise", "--out", runs / "both") == 2


def test_a_partial_likelihood_does_not_compare_with_a_full_one(runs):
    with pytest.raises(InputError, match=r"full likelihood.*partial likelihood.*piecewise"):
        compare([runs / "constant", runs / "cox"])


def test_other_people_or_another_grid_do_not_compare():
    saved = load_fit(SAVED / "format-1")
    frame, hours = sample_in(saved).rows.original, saved.study._definition.spec.jobs.hours
    for changes, table, words in [
        ({}, frame.iloc[1:], "other outcomes or other people"),
        ({"jobs": {"hours": [*hours, hours[-1] + 100]}}, frame, "the same jobs.hours"),
    ]:
        other = saved.study.replace(**changes).fit(table, draws=10, tune=20, chains=1)
        with pytest.raises(InputError, match=words):
            compare([saved, other])


def small(name):
    """A model, data drawn from it, and the changes that take its distinctive part away."""
    if name == "job_choice":
        # On three levels of hours, a free exponent would mimic the peak.
        model = support.study(utility={"leisure_exponent": -1})
        return model, support.modelled_people(600), {"opportunities": {"peaks": None}}
    if name == "persistence":
        gone = {"priors": {"rate[Intercept]": {"mean": 4, "sd": 0.01}}}
        return panels.study(), panels.modelled(400, 4, 0.9), gone
    if name == "mixed_logit":
        return logits.logit(), logits.trips(200), {"utility": {"random": None}}
    if name == "contract_choice":
        model = logits.contracts(synth={"parameters": {"taste_sd[billable]": 0.025}})
        return model, model.synth(people=150), {"utility": {"random": []}}
    baseline, clusters = name.split(", ")
    model = spells.single(baseline=baseline, clusters=clusters)
    return model, spells.histories(240, 12), {"hazard": {"covariates": "z"}}


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        *("job_choice", "persistence", "mixed_logit", "contract_choice"),
        *("piecewise, random", "cox, none", "cox, stratified"),
    ],
)
def test_scores_agree_with_refits_and_pick_the_generating_model(name):
    model, frame, simpler = small(name)
    fit = model.fit(frame, **QUICK)
    found = compare({"true": fit, "simpler": model.replace(**simpler).fit(frame, **QUICK)})
    smoothed = fit.loo(folds=0).pointwise
    worst = smoothed.query("pareto_k < 0.66")["pareto_k"].nlargest(4)
    refitted = cross_validate(
        fit._fitted, scoring_of(fit._fitted), 1000, 50, limit=worst.min() - 1e-9
    ).pointwise
    gaps = (refitted["elpd"] - smoothed["elpd"])[worst.index]
    print(name, found, worst.round(2).tolist(), gaps.round(3).tolist(), sep="\n")
    assert refitted["refitted"][worst.index].all()
    assert gaps.abs().max() < 0.2
    assert found.table["model"][0] == "true"


def replica(name):
    """A shipped synthetic replica, and the changes that take its distinctive part away."""
    example = load_study(name)
    if name == "norway-1994":
        return example, example.synth(people=1000), {"opportunities": {"peaks": None}}
    if name == "nurses":
        forgetful = {"rate[Intercept]": {"mean": 40, "sd": 0.01}}
        return example, example.synth(), {"persistence": {"rate": "1"}, "priors": forgetful}
    if name == "teachers":
        model = example.replace(hazard={"baseline": "piecewise", "clusters": "random"})
        return model, example.synth(), {"hazard": {"baseline": "constant"}}
    return example, example.synth(people=100), {"utility": {"random": []}}


@pytest.mark.long
@pytest.mark.parametrize("name", ["norway-1994", "nurses", "teachers", "quebec"])
def test_scores_pick_the_generating_model_on_the_replicas(name):
    model, frame, simpler = replica(name)
    model = model.replace(scenario=[], published=None, sampler=QUICK | {"draws": 300})
    fits = {"true": model.fit(frame), "simpler": model.replace(**simpler).fit(frame)}
    found = compare(fits, draws=600, folds=0)
    print(name, found, sep="\n")
    gap, se = found.table.set_index("model").loc["simpler", ["elpd_diff", "diff_se"]]
    assert gap < -2 * se
