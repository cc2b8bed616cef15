"""Maximum likelihood on real data against the figures of `tests/reference/job_choice.R`."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from reference import samples
from support import reference_figures

from bayeswork import load_study

IN_R = reference_figures("job_choice")
SAMPLES = {"mroz": samples.mroz, "cps91": samples.cps91}
FIXED = {"consumption_exponent": 0.5, "leisure_exponent": -1}
CHILDREN = ("kidslt6", "kidsge6", "kidlt6", "kidge6")
NAMES = {
    "C": "consumption[Intercept]",
    "L": "leisure[Intercept]",
    "L:log_age": "leisure[log(age / 40)]",
    **{f"L:{column}": f"leisure[{column}]" for column in CHILDREN},
    "I(C^2)": "polynomial[C^2]",
    "I(L^2)": "polynomial[L^2]",
    "C:L": "polynomial[C*L]",
    "work": "jobs[Intercept]",
    "peak": "peaks[full_time]",
    "job_union:educ": "jobs[union: educ]",
    **{f"job_{s}": f"jobs[{s}: Intercept]" for s in ("union", "nonunion")},
    **{f"peak_{s}": f"peaks[{s}: full_time]" for s in ("union", "nonunion")},
}
WAGES = {"mroz": "educ + exper + expersq", "cps91": "educ + exper + expersq + black + hispanic"}
SELECTION = {
    "mroz": "educ + exper + age + kidslt6 + kidsge6 + nwifeinc",
    "cps91": "educ + exper + black + hispanic + kidlt6 + kidge6 + nwifeinc",
}


def fitted_wage(frame, fit):
    terms = dict(fit["coef"])
    return np.exp(terms.pop("(Intercept)") + frame[list(terms)] @ pd.Series(terms))


def assert_matches(mode, fit, errors=True):
    assert mode.log_likelihood == pytest.approx(fit["loglik"], abs=1e-4)
    for term, value in fit["coef"].items():
        found = mode.parameters.loc[NAMES[term]]
        assert found["estimate"] == pytest.approx(value, abs=0.01 * fit["se"][term])
        assert not errors or found["se"] == pytest.approx(fit["se"][term], rel=1e-3)


@pytest.mark.parametrize(
    ("key", "utility"),
    [("boxcox_fixed", FIXED), ("quadratic", {"form": "polynomial"}), ("boxcox_free", {})],
)
def test_mroz_choices(key, utility):
    frame = samples.mroz()
    study = load_study("mroz").replace(
        data={"keep": "nwifeinc > 0"},
        wages={"mean": None, "given": "offer"},
        utility=utility,
        tax={"without": ["earned_income_credit"]},
    )
    mode = study.mode(frame.assign(offer=fitted_wage(frame, IN_R["mroz"]["wages"])), flat=True)
    # R's errors for the free fit hold the exponents fixed.
    assert_matches(mode, IN_R["mroz"][key], errors=key != "boxcox_free")


def test_cps91_choices():
    frame = samples.cps91()
    offers = {s: f"offer_{s}" for s in ("nonunion", "union")}
    for sector, column in offers.items():
        frame[column] = fitted_wage(frame, IN_R["cps91"]["wages"][sector])
    study = load_study("cps91").replace(wages={"mean": None, "given": offers}, utility=FIXED)
    assert_matches(study.mode(frame, flat=True), IN_R["cps91"]["boxcox_fixed"])


def first_step(name, sector, selection):
    study = load_study(name).replace(
        data={"sector": sector, "keep": None},
        wages={"mean": WAGES[name], "fit": "two_step", "selection": selection},
    )
    return prepared(study, SAMPLES[name]()).first_step


def assert_regression(step, part, fit, name_of):
    assert step.parts[part] == pytest.approx(fit["loglik"], abs=1e-4)
    for term, value in fit["coef"].items():
        found = step.estimates[name_of(term.replace("(Intercept)", "Intercept"))]
        assert found.estimate == pytest.approx(value, abs=1e-3 * fit["se"][term])
        assert found.se == pytest.approx(fit["se"][term], rel=1e-3)


def test_mroz_wages():
    step, fit = first_step("mroz", None, None), IN_R["mroz"]["wages"]
    assert_regression(step, "wage", fit, "wage[{}]".format)
    assert step.estimates["wage_sd"].estimate == pytest.approx(fit["sigma"], rel=1e-6)


@pytest.mark.parametrize("sector", ["nonunion", "union"])
def test_cps91_wages(sector):
    step, fit = first_step("cps91", "state", None), IN_R["cps91"]["wages"][sector]
    assert_regression(step, f"wage[{sector}]", fit, f"wage[{sector}: {{}}]".format)


@pytest.mark.parametrize(
    ("name", "sectors"), [("mroz", ["full", "part"]), ("cps91", ["nonunion", "union"])]
)
def test_selection(name, sectors):
    step = first_step(name, "state", SELECTION[name])
    logit = IN_R[name]["selection"]["logit"]
    assert_regression(step, "selection", logit, lambda t: f"selection[{t.replace(':', ': ')}]")
    for sector in sectors:
        fit = IN_R[name]["selection"][sector]
        assert_regression(step, f"wage[{sector}]", fit, f"wage[{sector}: {{}}]".format)
