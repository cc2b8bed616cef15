"""Wage equations by job and period, and averages over their errors."""

import numpy as np
import panels
import pytest
from inside import prepared
from panels import TRUTH, WAGE_EQUATION, WAGE_TRUTH, study
from scipy import integrate, stats
from support import simulate_at

from bayeswork.families.labour.expected_income import mean_factor, wage_rule
from bayeswork.families.persistence.kernels.wages import WagePanel, wage_likelihood


def small_panel():
    rng, starts = np.random.default_rng(0), np.array([0, 1, 4, 6, 10])
    job, design = rng.integers(0, 2, 10), np.column_stack([np.ones(10), rng.normal(size=10)])
    cell = job + 2 * rng.integers(0, 2, 10)
    return WagePanel(
        rng.normal(2, 0.3, 10),
        design,
        cell,
        job,
        starts,
        np.array([1, 2, 0.5, 1]),
        np.zeros(4, dtype=int),
    )


POINT = np.array([2, 0.1, 0.1, 2.1, 0, 0.15, 1.9, 0.05, 0.2, 2, -0.1, 0.12, 0.1, 0.2])


def evaluate(wages, point, frames):
    value, (gradient,), *rest = wage_likelihood(
        wages, point[:-2].reshape(4, 3), point[-2:], frames, True
    )
    return value, gradient, *rest


def settled_frames(wages):
    frames = np.tile([0.0, 1.8], (4, 1))
    for _ in range(5):
        frames = evaluate(wages, POINT, frames)[3]
    return frames


def test_the_likelihood_against_adaptive_quadrature():
    wages, equations, expected = small_panel(), POINT[:-2].reshape(4, 3), 0.0
    for n, weight in enumerate(wages.weight):
        own = slice(*wages.starts[n : n + 2])
        chosen, factor = equations[wages.cell[own]], POINT[-2:][wages.job[own]]
        error = wages.log_wage[own] - (chosen[:, :2] * wages.design[own]).sum(axis=1)

        def density(tau, error=error, factor=factor, scale=chosen[:, 2]):
            return stats.logistic.pdf(error, factor * tau, scale).prod() * stats.logistic.pdf(tau)

        expected += weight * np.log(integrate.quad(density, -30, 30, points=[-2, 0, 2])[0])
    assert evaluate(wages, POINT, settled_frames(wages))[0] == pytest.approx(expected, abs=1e-4)


def test_its_gradient_and_hessian_against_finite_differences():
    wages = small_panel()
    frames = settled_frames(wages)
    exact = evaluate(wages, POINT, frames)
    for k, step in enumerate(1e-6 * np.eye(len(POINT))):
        above, below = (evaluate(wages, POINT + sign * step, frames) for sign in (1, -1))
        assert exact[1][k] == pytest.approx((above[0] - below[0]) / 2e-6, rel=1e-5, abs=1e-6)
        assert exact[2][k] == pytest.approx((above[1] - below[1]) / 2e-6, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("scale", "factor"), [(0.05, 0.0), (0.1, 0.15), (0.3, 0.02), (0.2, 0.3)])
def test_expected_income_against_a_fine_grid(scale, factor):
    def net(wage):
        return wage - 0.3 * np.maximum(wage - 0.8, 0) - 0.2 * np.maximum(wage - 1.3, 0)

    grid = np.linspace(-40, 40, 2001)
    mass = stats.logistic.pdf(grid) / stats.logistic.pdf(grid).sum()
    wage = np.exp(np.add.outer(scale * grid, factor * grid))
    centre, above, below = (mass @ net(wage * change) @ mass for change in (1, 1.02, 0.98))
    rule = wage_rule(np.array(scale), np.array(factor))
    mean, slope, _ = rule.weights @ net(np.exp(rule.offsets))
    assert mean_factor(np.array(scale), np.array(factor)) == pytest.approx(mass @ wage @ mass)
    assert mean == pytest.approx(centre, rel=1e-3)
    assert slope == pytest.approx((above - below) / 0.04, rel=5e-3)


@pytest.fixture(scope="module")
def drawn():
    return panels.modelled(3000, 3, truth=TRUTH | WAGE_TRUTH, **WAGE_EQUATION)


def test_the_wage_system_is_recovered(drawn):
    found = prepared(study(**WAGE_EQUATION), drawn).first_step.estimates
    errors = []
    for name, estimate in found.items():
        block, intercept = name.partition("[")[0], 1.4 if "clinic_full" in name else 1.2
        true = WAGE_TRUTH.get(block, 0.07 if "educ" in name else intercept)
        errors.append((estimate.estimate - true) / estimate.se)
    assert len(errors) == 4 * (3 * 3 + 1)
    assert np.abs(errors).max() < stats.norm.isf(0.005 / len(errors))


def test_a_tiny_job_leans_on_the_others(drawn):
    hidden = (drawn["job"] == "clinic_part") & (drawn.groupby("job").cumcount() >= 2)
    sample = prepared(study(**WAGE_EQUATION), drawn.assign(wage=drawn["wage"].mask(hidden)))
    tiny, large = (
        sample.first_step.estimates[f"wage[{job}, 2003: educ]"]
        for job in ("clinic_part", "ward_full")
    )
    assert tiny.estimate == pytest.approx(0.07, abs=0.02)
    assert large.se < tiny.se < 0.02
    assert "Few wages are seen in clinic_part (2)" in " ".join(sample.rows.audit.notes)


def test_the_selection_term_is_fitted_but_left_out_of_offers(drawn):
    """Wages are made to depend on log P, so the term must find that and offers must not move."""
    model = study(**WAGE_EQUATION).replace(wages={"selection": "C(min(kids, 2))", "mean": "educ"})
    cells = [drawn["year"], drawn["kids"].clip(upper=2)]
    own = drawn.groupby([*cells, "job"])["id"].transform("size")
    log_share = np.log(own / drawn.groupby(cells)["id"].transform("size"))
    sample = prepared(model, drawn.assign(wage=drawn["wage"] * np.exp(0.2 * log_share)))
    term = sample.first_step.estimates["wage[ward_full, 2002: log_probability]"]
    assert abs(term.estimate - 0.2) < 3 * term.se < 0.15
    assert "ward_full (+" in sample.first_step.cautions[0]
    pay = simulate_at(sample, TRUTH, {"name": "x"}).loc["x", "all"]["baseline"]
    offer = np.exp(1.2 + 0.07 * drawn["educ"]).mean() / np.sinc(0.1) / np.sinc(0.15)
    earned = pay["net_income_in[ward_full]"] - pay["net_income_in[home]"]
    assert np.log(earned / (1900 * offer)) == pytest.approx(0, abs=3 * term.se * 1.5)


def test_nobody_is_offered_their_own_wage(drawn):
    """Swapping the wages of people alike leaves the likelihood of the moves as it was."""
    once = drawn["id"] % 3 == drawn["year"] % 3  # so that no person factor links them
    first = drawn.assign(wage=drawn["wage"].where(once))
    alike = first[once].groupby(["job", "year", "educ"])["wage"]
    second = first.assign(wage=alike.transform(lambda wages: wages.to_numpy()[::-1]))
    before, after = (
        prepared(study(**WAGE_EQUATION), f).graph().parts(TRUTH) for f in (first, second)
    )
    assert after["choice"] == pytest.approx(before["choice"], abs=1e-3)
