"""Utility that rises with income, and what becomes of a fit in which it does not."""

import shutil

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import support
from graphs import agrees_with_pymc
from inside import prepared
from support import SAVED

from bayeswork import InputError, load_fit
from bayeswork.core.records import Check
from bayeswork.data.formulas import INTERCEPT, Design
from bayeswork.families.labour.income_taste import income_check
from bayeswork.families.labour.utility import Utility, less_cost
from bayeswork.families.labour.utility_graph import Typical, add_utility
from bayeswork.inference.density import Density
from bayeswork.inference.parameters import Parameter
from bayeswork.inference.priors import Priors
from bayeswork.report.wording import Wording
from bayeswork.workflow.persist import report_page

NOISE = np.random.default_rng(0).normal(size=1000)
REMEDY = "Set utility.increasing = true."
RISING = {"increasing": True, "consumption": "age + kids", "interaction": True}


@pytest.mark.parametrize(
    ("share", "marginal", "increasing", "verdict", "words"),
    [
        (0.005, 5 + NOISE, False, "passed", "0.5% of people"),
        (0.09, 5 + NOISE, False, "caution", REMEDY),
        (0.11, 5 + NOISE, False, "failed", REMEDY),
        (1.0, NOISE - 5, False, "failed", REMEDY),
        (0.5, NOISE, False, "failed", "no taste for income"),
        (0.0, np.abs(NOISE), True, "failed", "no taste for income"),
        (0.0, np.abs(3 + NOISE), True, "passed", "clear of zero"),
    ],
)
def test_the_verdict(share, marginal, increasing, verdict, words):
    check = income_check(np.full(1000, share), marginal, increasing=increasing, remedy=REMEDY)
    assert (check.verdict, check.withholds) == (verdict, verdict == "failed")
    assert words in check.text
    if "no taste" in words:
        assert REMEDY not in check.text
        assert "lower utility" not in check.text


@pytest.mark.parametrize("keys", [{}, {"interaction": True}, {"form": "polynomial", "degree": 4}])
def test_marginal_utility_is_the_slope_of_utility(keys):
    utility, rng = Utility(**keys), np.random.default_rng(0)
    values = {parameter.name: rng.normal() for parameter, _ in utility.shape_parameters()}
    weight, x, g = rng.uniform(0.2, 1, (3, 20))
    above, below = (utility.evaluate(values, (weight, weight), x + h, g) for h in (1e-6, -1e-6))
    assert utility.marginal(values, weight, x, g) == pytest.approx((above - below) / 2e-6, abs=1e-6)


def test_consumption_after_a_fixed_cost_is_positive_rising_and_smooth():
    c = np.linspace(0.01, 4, 4000)
    left = less_cost(c, 1.5)
    assert left[c >= 2] == pytest.approx(c[c >= 2] - 1.5)
    assert left.min() > 0
    assert np.diff(left).min() > 0
    assert np.abs(np.diff(left, 2)).max() < 1e-5


def test_the_priors_take_a_fixed_cost_as_the_likelihood_does():
    utility = Utility(fixed_costs="1", consumption_exponent=0.5, leisure_exponent=-1)
    blocks = ("consumption", "leisure", "fixed_costs")
    designs = {name: Design(name, [INTERCEPT], np.ones((5, 1))) for name in blocks}
    typical = Typical(np.array([1.0, 1.5, 3, 5]), np.array([1, 0.8, 0.6, 0.4]), 1.0)
    with pm.Model():
        priors = Priors([Parameter(name, INTERCEPT, "") for name in blocks], {})
        found, cases = add_utility(priors, utility, designs, typical)
    wanted = [*(found[name] for name in blocks), cases]
    a, b, cost, cases = pm.draw(wanted, 30, random_seed=1, mode="FAST_COMPILE")
    x = less_cost(typical.consumption, cost * [0, 1, 1, 1])
    assert cases == pytest.approx(utility.evaluate(utility.fixed, (a, b), x, typical.leisure))


@pytest.mark.parametrize("consumption", ["1", "age + kids"])
@pytest.mark.parametrize("interaction", [False, True])
def test_no_draw_lets_anyone_dislike_income_in_any_job(consumption, interaction):
    frame = support.people()
    keys = {"consumption": consumption, "interaction": interaction}

    def least_marginal_utility(**more):
        sample = prepared(support.study(utility=keys | more), frame)
        density, design = Density(sample.graph()), sample.population.tastes["consumption"]
        points = density.start + np.random.default_rng(0).normal(0, 2, (200, len(density.start)))
        return min(
            sample.spec.utility.marginal(
                values,
                design.matrix @ [[values[f"consumption[{term}]"]] for term in design.names],
                np.ones(1),
                sample.spec.jobs.leisure,
            ).min()
            for values in map(density.values, points)
        )

    assert least_marginal_utility() < 0 < least_marginal_utility(increasing=True)


def test_the_tape_of_a_rising_utility():
    agrees_with_pymc(prepared(support.study(utility=RISING), support.people(60)).graph())


def test_a_restriction_that_does_not_bind_leaves_the_maximum_alone():
    frame = support.modelled_people()
    keys = {"consumption": "kids", "consumption_exponent": 0.5, "leisure_exponent": -1}
    free, rising = (
        support.study(utility=keys | {"increasing": increasing}).mode(frame, flat=True)
        for increasing in (False, True)
    )
    gap = (free.parameters - rising.parameters)["estimate"] / free.parameters["se"]
    assert gap.abs().max() < 0.01


def test_what_could_undo_the_restriction_is_refused():
    def graph(utility, name, **bounds):
        priors = {name: {"mean": 1, "sd": 1, **bounds}}
        return prepared(support.study(utility=utility, priors=priors), support.people()).graph()

    with pytest.raises(InputError, match='form = "box_cox"'):
        support.study(utility={"form": "polynomial", "increasing": True})
    for name in ("consumption[Intercept]", "consumption[age]", "interaction"):
        with pytest.raises(InputError, match="Remove it"):
            graph(RISING, name, lower=0)
    with pytest.raises(InputError, match="lower = 0"):
        graph({"increasing": True}, "consumption[Intercept]")
    graph({"increasing": True}, "consumption[Intercept]", lower=0)


def saved_with(check, tmp_path):
    folder = shutil.copytree(SAVED / "format-1", tmp_path / "run")
    fit = load_fit(folder)
    fit._run.record.checks = [check]
    return fit


def test_withheld_findings_are_in_no_page_figure_or_export(tmp_path):
    fit = saved_with(income_check(NOISE < 9, NOISE - 5, increasing=False, remedy=REMEDY), tmp_path)
    scenario = fit.effects["scenario"][0]
    assert list(fit.diagnostics) == ["name", "verdict", "text"]
    assert fit.elasticities["elasticity"].notna().any()
    assert all(title.startswith("Observed and predicted") for title in fit.figures())
    sheets = pd.read_excel(fit.export(tmp_path / "t.xlsx"), sheet_name=None, engine="calamine")
    assert "summary" in sheets
    assert not {"effects", "elasticities", "chances", "sensitivity"} & set(sheets)
    for path in (fit.report(tmp_path / "r.html"), fit.export(tmp_path / "t.tex")):
        text = path.read_text()
        assert REMEDY in text
        assert "Estimates" in text
        assert not any(word in text for word in (scenario, "Elasticit", "xpect the", "Who gains"))
    (line,) = Wording(fit._run.record, fit.tables).headlines([scenario], elasticities=True)
    assert line.startswith("The findings are withheld")
    assert not fit.converged


def test_a_caution_stands_beside_what_it_touches_and_nothing_else(tmp_path):
    check = Check(
        name="n", verdict="caution", text="At length.", touches=["tax_revenue"], brief="in brief"
    )
    fit = saved_with(check, tmp_path)
    page, scenarios = report_page(fit._fitted).html(), fit.effects["scenario"].nunique()
    assert page.count("At length.") == 2  # under the findings, and in the list of checks
    assert page.count("Caution: in brief.") == 2 * scenarios  # its sentence and its table
    wording = Wording(fit._run.record, fit.tables)
    assert "Caution: in brief." not in wording.headlines([], elasticities=True)
    check.touches = ["hours"]
    assert "Caution: in brief." in wording.headlines([], elasticities=True)
