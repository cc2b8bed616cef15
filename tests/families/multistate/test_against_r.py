"""Maximum likelihood on real spells against the figures of `tests/reference/multistate.R`."""

import numpy as np
import pytest
from inside import prepared
from reference import samples
from support import reference_figures

from bayeswork import load_study

IN_R = reference_figures("multistate")
TRAITS = "educ + black + hisp + married"
SAMPLES = {
    # Many small clusters, some of them without an event.
    "tumours": (
        samples.tumour_spells,
        {"cluster": "id", "spell": "spell", "stop": "length", "event": "event"},
        "tumours + largest",
    ),
    # A calendar clock, so later spells enter late.
    "infections": (
        samples.healthy_spells,
        {"cluster": "hospital", "start": "start", "stop": "stop", "event": "event"},
        "treated + lung_capacity",
    ),
    # Four large clusters, and nearly all times tied.
    "leaving_trade": (
        samples.sector_spells,
        {"cluster": "region", "spell": "spell", "stop": "length"}
        | {"event": "to != 'censored'", "keep": "sector == 'trade'"},
        TRAITS,
    ),
}
BRESLOW = {"ties": "breslow"}
FITS = {
    "breslow": {"clusters": "none", **BRESLOW},
    "efron": {"clusters": "none"},
    "strata_breslow": {"clusters": "stratified", **BRESLOW},
    "strata_efron": {},
    "fixed_effects": {"clusters": "fixed", **BRESLOW},
    "robust": {"clusters": "none", "robust_by": "id", **BRESLOW},
    "piecewise": {"clusters": "none", "baseline": "piecewise"},
    "piecewise_fixed_effects": {"clusters": "fixed", "baseline": "piecewise"},
}
FRAILTIES = [("tumours", "id"), ("infections", "id"), ("infections", "hospital")]


def case(sample, **hazard):
    spells, data, covariates = SAMPLES[sample]
    values = {"data": {"person": "id", **data}, "hazard": {"covariates": covariates, **hazard}}
    return load_study({"model": "multistate", **values}), spells()


def assert_coefficients(found, fit, prefix="", se_tolerance=1e-5):
    terms = [term for term in fit["coef"] if "piece" not in term]
    rows = found.loc[[f"hazard[{prefix}{term}]" for term in terms]]
    assert list(rows["estimate"]) == pytest.approx([fit["coef"][t] for t in terms], abs=1e-5)
    assert list(rows["se"]) == pytest.approx([fit["se"][t] for t in terms], rel=se_tolerance)


@pytest.mark.parametrize("kind", FITS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_exact_fits(sample, kind):
    fit = IN_R[sample][kind]
    baseline = fit.get("cumulative_baseline", {"time": [], "value": []})
    keys = {"cuts": fit.get("cuts", []), "times": baseline["time"]}
    study, frame = case(sample, **FITS[kind], **keys)
    mode = study.mode(frame, flat=True)
    found = mode.parameters
    assert mode.log_likelihood == pytest.approx(fit["loglik"], abs=1e-6)
    assert_coefficients(found, fit)
    ours = found["estimate"][[f"cumulative_baseline[{time}]" for time in baseline["time"]]]
    assert list(ours) == pytest.approx(baseline["value"], rel=1e-5)
    pieces = [name for name in fit["coef"] if "piece" in name]
    levels, ours = np.array([fit["coef"][p] for p in pieces]), found.filter(regex="^base", axis=0)
    if kind == "piecewise":
        assert list(ours["estimate"]) == pytest.approx(levels, abs=1e-5)
        assert list(ours["se"]) == pytest.approx([fit["se"][p] for p in pieces], rel=1e-5)
    elif pieces:
        assert list(ours["estimate"]) == pytest.approx(levels[1:] - levels[0], abs=1e-5)


@pytest.mark.parametrize("times", [{"stop": "length"}, {"start": "start", "stop": "stop"}])
def test_six_transitions_at_once(times):
    data = {"person": "id", "cluster": "region", "state": "sector", "to": "to", **times}
    hazard = {"covariates": TRAITS, "clock": "spell", **BRESLOW}
    study = load_study({"model": "multistate", "data": data, "hazard": hazard})
    mode = study.mode(samples.sector_spells(), flat=True)
    fits = IN_R["moves"]
    assert len(fits) == len(mode.parts) == 6
    assert mode.log_likelihood == pytest.approx(sum(f["loglik"] for f in fits.values()), abs=1e-6)
    for name, fit in fits.items():
        assert mode.parts[name] == pytest.approx(fit["loglik"], abs=1e-6)
        assert_coefficients(mode.parameters, fit, f"{name}: ")


def frailty_case(sample, cluster):
    study, frame = case(sample, clusters="random", **BRESLOW)
    return study.replace(data={"cluster": cluster}), frame


@pytest.mark.parametrize(("sample", "cluster"), FRAILTIES)
def test_the_frailty_maximum(sample, cluster):
    """R stops its search for the variance early, so ours may be slightly higher, never lower."""
    (study, frame), fit = frailty_case(sample, cluster), IN_R["frailty"][sample][cluster]
    mode = study.mode(frame, flat=True)
    at = {f"hazard[{term}]": value for term, value in fit["coef"].items()}
    at["frailty_variance"] = fit["variance"]
    there = prepared(study, frame).graph().parts(at)["event"]
    assert there == pytest.approx(fit["loglik"], abs=1e-5)
    assert -1e-6 < mode.log_likelihood - there < 1e-3
    assert mode.parameters["estimate"].to_dict() == pytest.approx(at, abs=2e-3)


@pytest.mark.parametrize(("sample", "cluster"), FRAILTIES)
def test_the_frailty_posterior(sample, cluster):
    (study, frame), fit = frailty_case(sample, cluster), IN_R["frailty"][sample][cluster]
    result = study.fit(frame)
    summary = result.summary.set_index("parameter")
    assert result.converged
    variance = summary.loc["frailty_variance"]
    assert abs(variance["mean"] - fit["variance"]) < variance["sd"]
    for term, value in fit["coef"].items():
        assert abs(summary["mean"][f"hazard[{term}]"] - value) < 0.25 * fit["se"][term]
