"""Fits of a model that a user has extended, and from draws that were made elsewhere."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import support
import xarray as xr
from inside import prepared
from scipy.stats import norm

import bayeswork
from bayeswork import InputError
from bayeswork.inference.coordinates import locate
from bayeswork.inference.density import Density
from bayeswork.inference.posterior import by_name
from bayeswork.workflow.cross_validate import cross_validate, scoring_of
from models import NAMES, model

SHORT = {"draws": 500, "chains": 2}
KIDS, CENTRE, ERROR = "leisure[kids]", 0.6, 0.1


@pytest.fixture(scope="module")
def frame():
    return support.modelled_people(600)


@pytest.fixture(scope="module")
def study():
    utility = {"consumption_exponent": 0.5, "leisure_exponent": -1}
    return support.study(
        wages={"mean": None, "given": "offer"},
        utility=utility,
        scenario=[{"name": "no children", "covariates": {"kids": 0}}],
        report={"draws": 100},
    )


@pytest.fixture(scope="module")
def plain(study, frame):
    return study.fit(frame, draws=2000, chains=2)


def with_evidence(built):
    with built:
        gap = pm.Normal("gap", 0, 0.6 * ERROR)
        pm.Normal("other_study", built["leisure"][1] + gap, 0.8 * ERROR, observed=CENTRE)
    return built


@pytest.fixture(scope="module")
def extended(study, frame):
    return study.fit(frame, model=with_evidence(study.build(frame)), **SHORT)


def summary_of(fit):
    return fit.summary.set_index("parameter")


def assert_is_reweighted(fit, plain):
    """Against importance sampling from the study's own posterior."""
    draws = {name: values.ravel() for name, values in by_name(plain.trace).items()}
    weights = norm.pdf(CENTRE, draws[KIDS], ERROR)
    worth = weights.sum() ** 2 / (weights**2).sum() / 2
    assert worth > 300
    for name, values in draws.items():
        found, mean = summary_of(fit).loc[name], np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        error = np.sqrt(1 / worth + 1 / min(found["ess_bulk"], found["ess_tail"]))
        assert found["mean"] == pytest.approx(mean, abs=4 * sd * error)
        assert found["sd"] == pytest.approx(sd, rel=4 * error)
    assert summary_of(fit)["mean"][KIDS] > draws[KIDS].mean() + 0.4 * draws[KIDS].std()


def test_an_observation_moves_the_posterior_as_theory_says(extended, plain):
    assert_is_reweighted(extended, plain)
    assert "gap" in summary_of(extended).index


def test_so_does_a_potential(study, frame, plain):
    with study.build(frame) as built:
        pm.Potential("belief", -0.5 * ((built["leisure"][1] - CENTRE) / ERROR) ** 2)
    assert_is_reweighted(study.fit(frame, model=built, **SHORT), plain)


def test_the_run_says_so_and_reopens_without_the_model(extended, frame, tmp_path):
    again = bayeswork.load_fit(extended.save(tmp_path / "run"), frame)
    page = (tmp_path / "run" / "report.html").read_text()
    assert "Extended model." in page
    assert "with gap, other_study" in page
    assert "Added to the model" in page
    pd.testing.assert_frame_equal(again.simulate(), extended.effects)
    assert again.loo(draws=200).elpd == pytest.approx(extended.loo(draws=200).elpd)
    assert "gap" in again.trace["posterior"]
    assert "gap" in again._repr_html_()


def test_loo_never_refits_without_the_extension(extended):
    score = cross_validate(extended._fitted, scoring_of(extended._fitted), 100, 5, limit=-1)
    assert not score.reliable
    assert not score.pointwise["refitted"].any()
    assert "not fitted again" in score.notes[0]


def test_a_variable_may_be_fixed_or_replaced(study, frame):
    built = pm.do(study.build(frame), {"peaks": np.array([0.25])}, prune_vars=False)
    fit = study.fit(frame, model=built, draws=1000, chains=2)
    assert fit.converged
    assert set(fit.trace["posterior"]["peaks"].to_numpy().ravel()) == {0.25}
    assert "fixes or redefines peaks." in fit._repr_html_()
    as_pymc_gives = {
        "posterior": fit.trace["posterior"].to_dataset().drop_vars("peaks"),
        "constant_data": fit.trace["posterior"]
        .to_dataset()[["peaks"]]
        .isel(chain=0, draw=0, drop=True),
    }
    again = study.fit(frame, trace=xr.DataTree.from_dict(as_pymc_gives))
    pd.testing.assert_frame_equal(again.summary, fit.summary)
    pinned = study.replace(priors={"peaks[usual]": {"mean": 0.25, "sd": 1e-4}}).mode(frame)
    expected = pinned.parameters.loc["jobs[Intercept]"]
    found = summary_of(fit)["mean"]["jobs[Intercept]"]
    assert found == pytest.approx(expected["estimate"], abs=0.3 * expected["se"])


def test_a_design_stretches_only_what_the_data_say(study, frame):
    """Each person is there four times, which quadruples the variance that the data leave."""
    copies = frame[:300].loc[np.repeat(range(300), 4)].rename_axis("id").reset_index()
    clustered = study.replace(data={"psu": "id"})
    with clustered.build(copies) as built:
        pm.Potential("belief", -0.5 * ((built["leisure"][1] - 0.6) / 0.002) ** 2)
    fit = clustered.fit(copies, model=built, **SHORT)
    before, after = (by_name(fit.trace, group) for group in ("unadjusted", "posterior"))
    assert after[KIDS].std() == pytest.approx(0.002, rel=0.15)
    assert after["peaks[usual]"].std() / before["peaks[usual]"].std() == pytest.approx(2, rel=0.15)
    again = clustered.fit(copies, trace=fit.trace)
    assert summary_of(again)["sd"].to_numpy() == pytest.approx(summary_of(fit)["sd"].to_numpy())


@pytest.mark.slow
def test_evidence_survives_the_adjustment_where_it_is_curved(frame):
    """With free exponents, a coefficient is no linear function of the sampled coordinates."""
    study = support.study(wages={"fit": "two_step"}, data={"psu": "id"})
    copies = frame[:400].loc[np.repeat(range(400), 3)].rename_axis("id").reset_index()
    with study.build(copies) as built:  # a fit may start while the model is open
        pm.Normal("other_study", built["leisure"][1], 0.02, observed=0.6)
        fit = study.fit(copies, model=built, **SHORT)
    before, after = (by_name(fit.trace, group) for group in ("unadjusted", "posterior"))
    assert after[KIDS].std() == pytest.approx(before[KIDS].std(), rel=0.15)
    assert after[KIDS].mean() == pytest.approx(before[KIDS].mean(), abs=0.004)
    assert after["peaks[usual]"].std() > 1.4 * before["peaks[usual]"].std()
    assert "may not hold in every draw" in " ".join(fit.diagnostics["text"])


@pytest.mark.slow
def test_without_an_extension_the_adjustment_is_the_plain_fits(frame):
    study = support.study(wages={"fit": "two_step"}, data={"psu": "id"})
    copies = frame[:400].loc[np.repeat(range(400), 3)].rename_axis("id").reset_index()
    plain = study.fit(copies, **SHORT)
    again = study.fit(copies, trace=plain.trace)
    assert again.summary["sd"].to_numpy() == pytest.approx(plain.summary["sd"].to_numpy(), rel=0.1)


def test_a_steep_term_and_odd_labels(study, frame, tmp_path):
    with study.build(frame) as built:
        built.add_coord("band", pd.interval_range(0, 3))
        slopes = pm.Normal("slopes", 1, 0.1, dims="band")
        pm.Bernoulli("votes", logit_p=slopes * [25, 45, 60], observed=[1, 0, 1])
    fit = study.fit(frame, model=built, draws=100, chains=2, out=tmp_path / "run")
    again = summary_of(bayeswork.load_fit(tmp_path / "run"))
    assert again["mean"]["slopes[(1, 2]]"] == pytest.approx(1 - 45 * 0.1**2, abs=0.04)
    assert "slopes" in fit.trace["posterior"]


def test_a_model_of_other_data_is_refused(study, frame):
    with pytest.raises(InputError, match="of other data"):
        study.fit(frame, model=study.build(frame.assign(income=frame["income"] + 100)))
    with pytest.raises(InputError, match="lacks 'study_stamp'"):
        study.fit(frame, model=pm.Model())


def test_a_discrete_variable_is_refused_by_name(study, frame):
    with study.build(frame) as built:
        pm.Bernoulli("coin", 0.5)
    with pytest.raises(InputError, match=r"discrete coin.*trace="):
        study.fit(frame, model=built)


def test_draws_are_matched_by_name(study, frame, plain):
    draws = plain.trace["posterior"].to_dataset().isel(leisure_term=[1, 0]).transpose(..., "chain")
    fit = study.fit(frame, trace=draws)
    pd.testing.assert_frame_equal(fit.effects, plain.effects)
    cautions = " ".join(fit.diagnostics.query("verdict == 'caution'")["text"])
    assert "no record of divergences" in cautions
    assert "nothing shows that they are of these data" in cautions


def test_outside_draws_get_fresh_diagnostics(study, frame, plain):
    apart = plain.trace.copy(deep=True)
    apart["posterior"]["peaks"][0] += 1
    assert not study.fit(frame, trace=apart).converged
    diverged = plain.trace.copy(deep=True)
    diverged["sample_stats"]["diverging"][0, 0] = True
    assert not study.fit(frame, trace=diverged).converged


WRONG = {
    "no draws of peaks": lambda d: d.drop_vars("peaks"),
    r"lacks leisure\[kids\]": lambda d: d.isel(leisure_term=[0]),
    r"has leisure\[age\], which": lambda d: d.assign_coords(leisure_term=["Intercept", "age"]),
    r"infinite draws of peaks\[usual\]": lambda d: d.assign(peaks=d["peaks"] * np.nan),
    "dimensions chain and draw": lambda d: d.isel(chain=0),
    "no group 'posterior'": lambda d: {},
    "of other data": lambda d: xr.DataTree.from_dict(
        {"posterior": d, "constant_data": xr.Dataset({"study_stamp": -1.0})}
    ),
}


@pytest.mark.parametrize("words", WRONG)
def test_draws_that_do_not_match_are_refused_by_name(study, frame, plain, words):
    with pytest.raises(InputError, match=words):
        study.fit(frame, trace=WRONG[words](plain.trace["posterior"].to_dataset()))


@pytest.mark.parametrize("name", NAMES)
def test_parameters_lead_back_to_their_coordinates(name):
    density = Density(prepared(model(name).study, model(name).frame).graph())
    points = density.start + np.random.default_rng(0).normal(0, 0.3, (40, len(density.start)))
    values = density.reported(points)
    assert density.reported(locate(density, values)) == pytest.approx(values, rel=1e-5, abs=1e-7)


def test_so_does_a_deviation_of_zero():
    density = Density(prepared(model("mixed_logit").study, model("mixed_logit").frame).graph())
    points = np.tile(density.trial, (3, 1)) * ~np.isin(density.names, density.graph.signed)
    values = density.reported(points)
    assert density.reported(locate(density, values)) == pytest.approx(values, abs=1e-7)


def test_a_notebook_gets_summaries(study, plain, extended):
    assert "no children" in study.replace(title="<b>")._repr_html_()
    assert "&lt;b&gt;" in study.replace(title="<b>")._repr_html_()
    assert KIDS in plain._repr_html_()
    compared = bayeswork.compare({"plain": plain, "extended": extended}, draws=100, folds=0)
    assert "extended in Python" in compared._repr_html_()
