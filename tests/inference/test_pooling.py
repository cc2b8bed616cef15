"""Partial pooling of a category's coefficients."""

import numpy as np
import pandas as pd
import pytest
import support
from inside import prepared
from scipy import stats
from scipy.special import softmax

from bayeswork import InputError, load_study
from bayeswork.inference.autodiff import program
from bayeswork.inference.centring import centred_density
from bayeswork.inference.mode import find_mode
from models import NAMES, model

POOLED = {"distribution": "pooled"}
SPREAD = "hazard_spread[C(state)]"


def durations(levels, each, spread=0.4):
    """Synthetic exponential spells, whose log rate differs by state."""
    rng, state = np.random.default_rng(0), np.repeat(np.arange(levels), each)
    x = rng.normal(size=len(state)) + state / levels
    time = rng.exponential(np.exp(-rng.normal(0, spread, levels)[state] - 0.3 * x))
    columns = {"state": state, "x": x, "stop": np.minimum(time, 2), "ends": 1 * (time < 2)}
    return pd.DataFrame(columns)


def hazards(covariates="x + C(state)", **priors):
    return load_study(
        {
            "model": "multistate",
            "data": {"stop": "stop", "event": "ends"},
            "hazard": {"covariates": covariates, "baseline": "constant"},
            "priors": {"hazard[C(state)]": POOLED} | priors,
        }
    )


@pytest.fixture(autouse=True)
def on_the_tape(monkeypatch):
    monkeypatch.delattr(program, "CompiledGraph")


def test_the_reference_level_does_not_matter():
    frame = durations(6, 25).iloc[15:]
    study = hazards("x + C(state) + x:C(state)", **{"hazard[x:C(state)]": POOLED})
    first, second = (study.mode(own) for own in (frame, frame.assign(state=5 - frame["state"])))
    spreads = [SPREAD, "hazard_spread[x:C(state)]"]
    expected = first.parameters.loc[spreads].to_numpy()
    assert second.parameters.loc[spreads].to_numpy() == pytest.approx(expected, rel=1e-3)
    assert second.log_likelihood == pytest.approx(first.log_likelihood, abs=1e-3)
    estimate, se = first.parameters.loc["hazard[C(state)[T.5]]"]
    assert list(second.parameters.loc["hazard[C(state)[T.5]]"]) == pytest.approx(
        [-estimate, se], abs=1e-3
    )


def test_the_prior_is_that_of_independent_levels():
    """Given the spread, differences from one of four independent normal levels."""
    study = hazards("C(state)", **{SPREAD: {"distribution": "half_normal", "scale": 1}})
    density = centred_density(prepared(study, durations(4, 30)).graph())
    point = density.trial
    values, levels = density.values(point), [k for k, n in enumerate(density.names) if "[T." in n]
    differences = [values[density.names[k]] for k in levels]
    law = stats.multivariate_normal(cov=values[SPREAD] ** 2 * (np.eye(3) + 1))
    stretch = density.jacobian(point, np.eye(len(point))[:, levels])[:, :3]
    found = density(point, prior_weight=0)[0] - sum(density.graph.parts(values).values())
    assert found == pytest.approx(law.logpdf(differences) + np.linalg.slogdet(stretch)[1], abs=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(("levels", "each", "spread"), [(50, 4, 0.4), (50, 4, 0), (4, 1000, 0.4)])
def test_the_spread_has_the_posterior_of_quadrature(levels, each, spread):
    """With thin levels, with levels that are alike, and with a few well-measured ones."""
    frame = durations(levels, each, spread)
    study = hazards("C(state)", **{SPREAD: {"distribution": "half_normal", "scale": 0.5}})
    fit = study.fit(frame)
    assert fit.converged
    assert not fit.trace["sample_stats"]["diverging"].any()
    # The mean log rate has a flat prior here, and a weak one in the study.
    totals, rates = frame.groupby("state").sum(), np.arange(-5, 5, 0.005)
    likelihood = softmax(
        np.outer(totals["ends"], rates) - np.outer(totals["stop"], np.exp(rates)), 1
    )
    spreads, means, mass = np.arange(0.01, 2.5, 0.02), np.arange(-2, 2, 0.02), []
    for own in spreads:
        by_level = likelihood @ stats.norm.pdf(rates[:, None], means, own)
        mass.append(by_level.prod(axis=0).sum() * stats.halfnorm.pdf(own, 0, 0.5))
    mean = np.average(spreads, weights=mass)
    sd = np.sqrt(np.average((spreads - mean) ** 2, weights=mass))
    found = fit.summary.set_index("parameter").loc[SPREAD]
    assert found["mean"] == pytest.approx(mean, abs=0.15 * sd)
    assert found["sd"] == pytest.approx(sd, rel=0.1)


def pooled_case(name):
    case, frame = model(name), model(name).frame
    person = pd.factorize(frame["id"])[0] if "id" in frame else np.arange(len(frame))
    study = case.with_term("time:C(group)" if name == "mixed_logit" else "C(group)")
    if name == "persistence":
        study = study.replace(persistence={"link": "log"})
    frame = frame.assign(group=person % 3)
    level = next(p.name for p in prepared(study, frame).parameters if "[T.1]" in p.name)
    return study.replace(priors={level.replace("[T.1]", ""): POOLED}), frame


@pytest.mark.long
@pytest.mark.parametrize("name", NAMES)
def test_each_model_has_a_mode(name):
    density = centred_density(prepared(*pooled_case(name)).graph())
    mode = find_mode(density).mode
    assert mode.converged
    assert 0 < density.values(mode.point)[density.graph.parameters[-1].name] < np.inf


@pytest.mark.long
def test_a_survey_with_two_steps_gets_its_report_scores_and_synthetic_data(tmp_path):
    frame = support.modelled_people(400).assign(
        state=np.arange(400) % 5, village=np.arange(400) // 8
    )
    study = support.study(
        data={"weight": "weight", "psu": "village"},
        wages={"fit": "two_step"},
        utility={"leisure": "kids + C(state)", "leisure_exponent": -1, "consumption_exponent": 0.5},
        priors={"leisure[C(state)]": POOLED, "peaks[usual]": {"lower": 0.7, "upper": 3}},
        report={"draws": 60},
    )
    fit = study.fit(frame, out=tmp_path / "run")
    assert fit.trace["posterior"]["peaks"].min() > 0.7
    effects = fit.tables["design_effects"].set_index("parameter")["design_effect"]
    assert effects.filter(like="[T.").min() > 0.95
    assert len(fit.tables["sensitivity"]) * len(fit.tables["prior_predictions"]) > 0
    assert "state, spread between levels" in (tmp_path / "run/report.html").read_text()
    assert fit.loo(draws=200, folds=0).p_loo > 0
    assert len(study.synth(frame)) == len(frame)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"hazard[C(stat)]": POOLED}, r"Did you mean 'hazard\[C\(state\)\]'"),
        ({"hazard[C(ends > -x)]": POOLED}, "not a category that can be pooled"),
        ({"hazard[C(state)[T.1]]": {"mean": 0, "sd": 1}}, "no prior of its own"),
        ({"hazard[C(state)]": {"mean": 0, "sd": 1}}, "a category that is not pooled"),
    ],
)
def test_bad_keys(priors, message):
    with pytest.raises(InputError, match=message):
        prepared(hazards(**priors), durations(3, 10))


def test_what_is_refused():
    with pytest.raises(InputError, match="has two levels"):
        prepared(hazards(), durations(2, 10))
    with pytest.raises(InputError, match="Pooling is a prior"):
        hazards().mode(durations(3, 10), flat=True)
    utility = {"consumption": "C(weight)", "increasing": True}
    study = support.study(utility=utility, priors={"consumption[C(weight)]": POOLED})
    with pytest.raises(InputError, match="keeps that index positive"):
        prepared(study, support.people()).graph()
