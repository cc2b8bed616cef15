"""Priors, the mode and NUTS."""

import numpy as np
import pymc as pm
import pytest
from inside import prepared
from scipy.special import logsumexp
from support import modelled_people, people, simulate_at, study

from bayeswork import InputError
from bayeswork.inference import mode
from bayeswork.inference.density import Density
from bayeswork.inference.posterior import by_name

GIVEN = {"mean": None, "given": "offer"}


@pytest.fixture(scope="module")
def frame():
    return modelled_people(600)


def elasticities(model, frame):
    values = model.mode(frame).parameters["estimate"].to_dict()
    return simulate_at(prepared(model, frame), values, assess=True)[1].xs("all", level="group")[
        "elasticity"
    ]


@pytest.mark.parametrize(
    "utility",
    [{"interaction": True}, {"form": "polynomial", "degree": 3, "fixed_costs": "kids"}],
    ids=["box-cox", "polynomial"],
)
def test_units_and_row_order_do_not_move_elasticities(frame, utility):
    model = study(utility={"leisure": "kids + age", **utility})
    expected = elasticities(model, frame)
    for factor in (100, 1e-3):
        other = frame.assign(
            income=frame.income * factor, wage=frame.wage * factor, age=frame.age * 12
        )
        assert elasticities(model, other[::-1]).to_numpy() == pytest.approx(expected, abs=2e-3)


def test_weights_give_the_maximum_of_repeated_rows(frame):
    weighted = study(data={"weight": "weight"}).mode(frame, flat=True)
    repeated = study().mode(frame.loc[frame.index.repeat(frame["weight"])], flat=True)
    gap = (weighted.parameters - repeated.parameters)["estimate"] / weighted.parameters["se"]
    assert gap.abs().max() < 0.01
    scaled = repeated.log_likelihood / frame["weight"].mean()
    assert weighted.log_likelihood == pytest.approx(scaled, abs=0.01)


def test_a_stated_prior_holds_on_the_users_scale(frame):
    priors = {
        "leisure[ kids ]": {"mean": 2, "sd": 0.001},
        "jobs[Intercept]": {"lower": 1, "upper": 1.01},
        "wage_sd": {"mean": 0.5, "sd": 0.0001},
        "consumption_exponent": {"mean": 3, "sd": 0.001, "upper": 0.9},
    }
    found = study(priors=priors).mode(frame).parameters["estimate"]
    names = ["leisure[kids]", "jobs[Intercept]", "wage_sd", "consumption_exponent"]
    assert list(found[names]) == pytest.approx([2, 1.005, 0.5, 0.9], abs=0.006)


def test_flat_ignores_stated_priors(frame):
    plain = study().mode(frame, flat=True)
    stated = study(priors={"leisure[kids]": {"mean": 2, "sd": 0.1}}).mode(frame, flat=True)
    assert stated.parts == pytest.approx(plain.parts, abs=1e-3)


def test_separation_has_a_posterior_but_no_maximum(frame):
    separated = frame.assign(retired=(frame["hours"] == 0) & (frame.index % 4 == 0))
    model = study(opportunities={"jobs": "retired"})
    with pytest.raises(InputError, match=r"No maximum exists.*jobs\[retired\]"):
        model.mode(separated, flat=True)
    assert -30 < model.mode(separated).parameters.loc["jobs[retired]", "estimate"] < -3


def test_parameters_that_the_data_cannot_tell_apart_are_named(frame):
    def reliant(model):
        density = Density(prepared(model, frame).graph())
        return mode.prior_reliant(density, mode.find_mode(density).mode)

    model = study(wages=GIVEN, utility={"leisure_exponent": -1, "consumption_exponent": 0.5})
    assert reliant(model) == []
    one_job = model.replace(jobs={"hours": [1600]}, opportunities={"peaks": None})
    assert "leisure[Intercept]" in reliant(one_job)


def test_the_grid_is_refined_across_a_notch(frame):
    notch = {"benefits": {"aid": {"amount": 4000, "when": "earnings < 9000"}}}
    sample = prepared(study(wages={"fit": "two_step"}, tax={"change": notch}), frame)
    density = Density(sample.graph())
    found = mode.find_mode(density).mode
    density.graph.regrid({}, 6)
    assert found.distance(density(found.point)[1]) < 3 * mode.GRID_TOLERANCE


@pytest.mark.long
def test_nuts_matches_importance_sampling(frame):
    fit = study().fit(frame)
    assert fit.converged
    density = Density(prepared(study(), frame).graph())
    peak, rng = mode.find_mode(density).mode, np.random.default_rng(0)
    steps = 1.2 * rng.standard_normal((6000, len(peak.point)))
    points = peak.point + steps @ peak.root
    logs = np.array([density(point)[0] for point in points]) + 0.5 * ((steps / 1.2) ** 2).sum(
        axis=1
    )
    weights = np.exp(logs - logsumexp(logs))
    error = 4 * np.sqrt((weights**2).sum() + 1 / fit.summary["ess_tail"].min()) / 2
    for values, draws in zip(density.reported(points).T, by_name(fit.trace).values(), strict=True):
        for share in (0.1, 0.5, 0.9):
            assert weights @ (values < np.quantile(draws, share)) == pytest.approx(share, abs=error)


@pytest.mark.long
def test_the_model_can_be_extended_and_sampled_by_pymc(frame):
    model = study(wages=GIVEN, utility={"leisure": "log(age / 40)"})
    with model.build(frame) as graph:
        pm.Potential("belief", pm.logp(pm.Normal.dist(0.3, 0.01), graph["consumption_exponent"]))
        trace = pm.sample(200, tune=300, chains=2, random_seed=0, progressbar=False)
    assert trace["posterior"]["leisure_term"].values.tolist() == ["Intercept", "log(age / 40)"]
    assert trace["posterior"]["consumption_exponent"].mean() == pytest.approx(0.3, abs=0.01)


def test_a_sample_of_workers_is_a_choice_among_jobs():
    frame = people(300, sectors=2).query("hours > 0")
    fixed = {"leisure_exponent": -1, "consumption_exponent": 0.5, "leisure": "1"}
    model = study(data={"sector": "sector"}, wages=GIVEN, utility=fixed)
    found = model.mode(frame, flat=True).parameters["estimate"]
    assert "jobs[a: Intercept]" not in found
    # With a constant for the second sector, the maximum reproduces its share exactly.
    predicted = simulate_at(prepared(model, frame), found.to_dict(), {"name": "x"}).loc["x", "all"]
    assert predicted["baseline"]["participation"] == pytest.approx(1)
    assert predicted["baseline"]["share[b]"] == pytest.approx(
        (frame["sector"] == "b").mean(), abs=1e-5
    )


@pytest.mark.parametrize("every", [1, 2, 3])
@pytest.mark.parametrize(
    "utility",
    [{"interaction": True}, {"form": "polynomial", "fixed_costs": "kids", "random_leisure": True}],
    ids=["box-cox", "polynomial"],
)
def test_any_parameters_may_have_priors_of_their_own(utility, every):
    frame = people(100, sectors=2)
    model = study(data={"sector": "sector"}, utility={"leisure": "kids + age", **utility})
    chosen = [parameter.name for parameter in prepared(model, frame).parameters][::every]
    centres = dict(zip(chosen, np.linspace(0.1, 0.3, len(chosen)).tolist(), strict=True))
    priors = {
        name: {"lower": centre - 0.01, "upper": centre + 0.01} for name, centre in centres.items()
    }
    density = Density(prepared(model.replace(priors=priors), frame).graph())
    values = density.values(density.start)
    assert {name: values[name] for name in chosen} == pytest.approx(centres)
    assert np.isfinite(density(density.start)[1]).all()


def test_dozens_of_stated_priors(frame):
    model = study(wages=GIVEN, utility={"leisure": "C(age)"})
    names = [parameter.name for parameter in prepared(model, frame).parameters]
    model = model.replace(priors={name: {"mean": 0.5, "sd": 2} for name in names})
    density = Density(prepared(model, frame).graph())
    prior = density(density.start)[0] - density(density.start, prior_weight=0)[0]
    assert len(names) > 32
    assert prior == pytest.approx(-len(names) * np.log(2 * np.sqrt(2 * np.pi)))
