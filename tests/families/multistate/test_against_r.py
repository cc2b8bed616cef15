"""Maximum likelihood on real spells against R's survival package."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from support import reference, reference_file

from bayeswork import load_study

YOUTHS = "male + catholic + gcse5eq + funemp"
SAMPLES = {
    "sick.return": (
        "sick_spells.csv",
        {"person": "employee", "cluster": "employee", "spell": "spell"}
        | {"stop": "days", "event": "returned"},
        "monday + winter + from1993",
    ),
    "mvad.jobless_work": (
        "mvad_spells.csv",
        {"person": "id", "cluster": "region", "spell": "spell", "stop": "months"}
        | {"event": "to == 'work'", "keep": "state == 'jobless'"},
        YOUTHS,
    ),
    "mvad.work_jobless_calendar": (
        "mvad_spells.csv",
        {"person": "id", "cluster": "region", "start": "tstart", "stop": "tstop"}
        | {"event": "to == 'jobless'", "keep": "state == 'work'"},
        YOUTHS,
    ),
}
BRESLOW = {"ties": "breslow"}
FITS = {
    "breslow": {"clusters": "none", **BRESLOW},
    "efron": {"clusters": "none"},
    "strata_breslow": {"clusters": "stratified", **BRESLOW},
    "strata_efron": {},
    "fixed_effects": {"clusters": "fixed", **BRESLOW},
    "robust": {"clusters": "none", **BRESLOW},
    "pwe": {"clusters": "none", "baseline": "piecewise"},
    "pwe_fixed_effects": {"clusters": "fixed", "baseline": "piecewise"},
}


def case(sample, **hazard):
    file, data, covariates = SAMPLES[sample]
    values = {"data": data, "hazard": {"covariates": covariates, **hazard}}
    return load_study({"model": "multistate", **values}), pd.read_csv(reference_file(file))


def assert_coefficients(found, fit, prefix="", se_tolerance=1e-5):
    terms = [term for term in fit["coef"] if "piece" not in term]
    rows = found.loc[[f"hazard[{prefix}{term}]" for term in terms]]
    assert list(rows["estimate"]) == pytest.approx([fit["coef"][t] for t in terms], abs=1e-5)
    assert list(rows["se"]) == pytest.approx([fit["se"][t] for t in terms], rel=se_tolerance)


@pytest.mark.parametrize("kind", FITS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_exact_fits(sample, kind):
    fit = reference(f"{sample}.{kind}")
    baseline = fit.get("cumulative_baseline_at_x0", {"time": [], "value": []})
    keys = {"cuts": fit.get("cuts", []), "times": baseline["time"]}
    keys |= {"robust_by": SAMPLES[sample][1]["person"]} if kind == "robust" else {}
    study, frame = case(sample, **FITS[kind], **keys)
    mode = study.mode(frame, flat=True)
    found = mode.parameters
    assert mode.log_likelihood == pytest.approx(fit["loglik"], abs=1e-6)
    assert_coefficients(found, fit)
    ours = found["estimate"][[f"cumulative_baseline[{time}]" for time in baseline["time"]]]
    assert list(ours) == pytest.approx(baseline["value"], rel=1e-5)
    pieces = [name for name in fit["coef"] if "piece" in name]
    levels, ours = np.array([fit["coef"][p] for p in pieces]), found.filter(regex="^base", axis=0)
    if kind == "pwe":
        assert list(ours["estimate"]) == pytest.approx(levels, abs=1e-5)
        assert list(ours["se"]) == pytest.approx([fit["se"][p] for p in pieces], rel=1e-5)
    elif pieces:
        assert list(ours["estimate"]) == pytest.approx(levels[1:] - levels[0], abs=1e-5)


@pytest.mark.parametrize("times", [{"stop": "months"}, {"start": "tstart", "stop": "tstop"}])
def test_six_transitions_at_once(times):
    data = {"person": "id", "cluster": "region", "state": "state", "to": "to", **times}
    hazard = {"covariates": YOUTHS, "clock": "spell", **BRESLOW}
    study = load_study({"model": "multistate", "data": data, "hazard": hazard})
    mode = study.mode(pd.read_csv(reference_file("mvad_spells.csv")), flat=True)
    fits = {name: reference(f"mvad.multistate.{name.replace(' -> ', '_')}") for name in mode.parts}
    assert len(fits) == 6
    assert mode.log_likelihood == pytest.approx(sum(f["loglik"] for f in fits.values()), abs=1e-6)
    for name, fit in fits.items():
        assert mode.parts[name] == pytest.approx(fit["loglik"], abs=1e-6)
        assert_coefficients(mode.parameters, fit, f"{name}: ")


def frailty_case(sample):
    study, frame = case(sample, clusters="random", **BRESLOW)
    return study.replace(data={"cluster": SAMPLES[sample][1]["person"]}), frame


@pytest.mark.parametrize("sample", SAMPLES)
def test_the_frailty_maximum(sample):
    """R stops its search for the variance early, so ours may be slightly higher, never lower."""
    (study, frame), fit = frailty_case(sample), reference(f"{sample}.gamma_frailty")
    mode = study.mode(frame, flat=True)
    at = {f"hazard[{term}]": value for term, value in fit["coef"].items()}
    at["frailty_variance"] = fit["frailty_variance"]
    there = prepared(study, frame).graph().parts(at)["event"]
    assert there == pytest.approx(fit["loglik_integrated"], abs=1e-5)
    assert -1e-6 < mode.log_likelihood - there < 1e-3
    assert mode.parameters["estimate"].to_dict() == pytest.approx(at, abs=2e-3)


@pytest.mark.parametrize("sample", SAMPLES)
def test_the_frailty_posterior(sample):
    (study, frame), fit = frailty_case(sample), reference(f"{sample}.gamma_frailty")
    result = study.fit(frame)
    summary = result.summary.set_index("parameter")
    assert result.converged
    variance = summary.loc["frailty_variance"]
    assert abs(variance["mean"] - fit["frailty_variance"]) < variance["sd"]
    for term, value in fit["coef"].items():
        assert abs(summary["mean"][f"hazard[{term}]"] - value) < 0.25 * fit["se"][term]
