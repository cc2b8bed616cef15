"""Each kind of prior beside SciPy's, and the sampler's coordinates for bounds."""

import numpy as np
import pytest
import spells
import support
from graphs import is_a_change_of_variables
from inside import prepared
from scipy import stats

from bayeswork import InputError
from bayeswork.core.spec import Sampler
from bayeswork.inference.autodiff import program
from bayeswork.inference.density import Density
from bayeswork.inference.mode import find_mode
from bayeswork.inference.reparameterise import reparameterise
from bayeswork.workflow.posterior import Posterior

NAME = "hazard[x]"
STUDENT = {"distribution": "student_t", "mean": 0.2, "scale": 0.1, "df": 3}
LOGNORMAL = stats.lognorm(np.sqrt(np.log(1.25)), scale=0.4 / np.sqrt(1.25))  # mean 0.4, sd 0.2
KINDS = {
    "student_t": (STUDENT, stats.t(3, 0.2, 0.1)),
    "half_normal": ({"distribution": "half_normal", "scale": 0.3}, stats.halfnorm(0, 0.3)),
    "lognormal": ({"distribution": "lognormal", "mean": 0.4, "sd": 0.2}, LOGNORMAL),
    "gamma": ({"distribution": "gamma", "mean": 0.4, "sd": 0.2}, stats.gamma(4, scale=0.1)),
}
BOUNDS = {"plain": {}, "upper": {"upper": 0.3}, "both": {"lower": 0.5, "upper": 0.7}}
FRAME = spells.histories(60)


def hazard_with(prior):
    """A model with this one parameter."""
    return spells.single(covariates="x", baseline="cox").replace(priors={NAME: prior})


@pytest.fixture(autouse=True)
def on_the_tape(monkeypatch):
    monkeypatch.delattr(program, "CompiledGraph")


def _case(kind, name):
    marks = [pytest.mark.long] if (kind, name) == ("student_t", "both") else []  # 20 seconds
    return pytest.param(kind, BOUNDS[name], id=f"{kind}-{name}", marks=marks)


@pytest.mark.parametrize(("kind", "bounds"), [_case(k, name) for k in KINDS for name in BOUNDS])
def test_density_and_draws_are_scipys(kind, bounds):
    prior, law = KINDS[kind]
    density = Density(prepared(hazard_with(prior | bounds), FRAME).graph())
    below, above = law.cdf([bounds.get("lower", -np.inf), bounds.get("upper", np.inf)])
    assert np.isfinite(density.start).all()
    for point in density.start + np.array([[-1.0], [0.0], [0.7]]):
        value, stretch = density.values(point)[NAME], density.jacobian(point, np.eye(1)).item()
        expected = law.logpdf(value) - np.log(above - below) + np.log(abs(stretch))
        assert density.log_prior(point[None])[0] == pytest.approx(expected, abs=1e-6)
    if len(bounds) != 1:
        shares = (law.cdf(density.prior(60, 0)[:, 0]) - below) / (above - below)
        assert stats.kstest(shares, "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    "kind", ["gamma", *(pytest.param(k, marks=pytest.mark.long) for k in KINDS if k != "gamma")]
)
def test_the_posterior_is_that_of_quadrature(kind):
    prior, law = KINDS[kind]
    sample = prepared(hazard_with(prior | {"lower": 0.05, "upper": 0.3}), FRAME)
    draws = Posterior(sample).draw(Sampler(chains=2)).trace["posterior"]["hazard"].to_numpy()
    grid, parts = np.linspace(0.05, 0.3, 401)[1::2], sample.graph().parts
    mass = law.pdf(grid) * np.exp([sum(parts({NAME: value}).values()) for value in grid])
    mean = np.average(grid, weights=mass)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=mass))
    assert draws.mean() == pytest.approx(mean, abs=0.15 * sd)
    assert draws.std() == pytest.approx(sd, rel=0.1)


def test_coordinates_for_bounds_are_an_exact_change_of_variables():
    priors = {
        "leisure[kids]": {"lower": 1.5, "upper": 4},
        "leisure[Intercept]": {"distribution": "gamma", "mean": 2, "sd": 2},
        "jobs[Intercept]": {"mean": 0, "sd": 5, "upper": -1.5},
        "peaks[usual]": STUDENT,
        "leisure_exponent": {"lower": -50, "upper": 50},
    }
    study = support.study(wages={"mean": None, "given": "offer"}, priors=priors)
    density = Density(prepared(study, support.modelled_people(600)).graph())
    coordinates, mode = reparameterise(density, find_mode(density).mode)
    assert len(coordinates.changes) == 2  # the bounds are near, so there is a shear
    is_a_change_of_variables(density, coordinates, mode)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"distribution": "log_normal", "mean": 1, "sd": 1}, "Did you mean 'lognormal'"),
        ({"distribution": "lognormal", "mean": 0, "sd": 1}, "itself, not of its log"),
        ({"distribution": "student_t", "mean": 0, "sd": 1, "df": 3}, "mean, scale, df. Remove sd"),
        ({"distribution": "gamma", "mean": 1}, "Add sd"),
        ({"distribution": "half_normal", "scale": 1, "upper": 0}, "Raise its upper bound"),
        ({"mean": 0, "scale": 1, "df": 3}, "name its distribution"),
        ({"distribution": "pooled", "sd": 1}, "Pooling takes no sd"),
    ],
)
def test_bad_keys(prior, message):
    with pytest.raises(InputError, match=message):
        hazard_with(prior)
