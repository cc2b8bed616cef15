"""Maximum likelihood on real data against maxima found by other code."""

import pandas as pd
import pytest
from inside import prepared
from panels import constants_only
from support import reference, reference_file

from bayeswork import load_study


def assert_maximum(mode, log_likelihood, estimates):
    assert mode.log_likelihood == pytest.approx(log_likelihood, abs=0.01)
    found = mode.parameters["estimate"][list(estimates)]
    assert found.to_dict() == pytest.approx(estimates, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "log_likelihood", "estimates"),
    [
        ("nurse-transitions", -60417.276, {"rate[Intercept]": 0.4154}),
        (
            "nurse-transitions-near",
            -57374.04,
            {"rate[Intercept]": 0.2819, "nearness[same_workplace]": 1.5238},
        ),
    ],
)
@pytest.mark.parametrize("link", ["log", "linear"])
def test_the_nurses_counts(name, log_likelihood, estimates, link):
    mode = load_study(name).replace(persistence={"link": link}).mode(flat=True)
    kept = {k: v for k, v in estimates.items() if link == "linear" or "rate" not in k}
    assert_maximum(mode, log_likelihood, kept)


def test_the_shipped_counts_are_the_reference_ones():
    model, frame = (
        load_study("nurse-transitions"),
        pd.read_csv(reference_file("nurse_transitions.csv")),
    )
    model = model.replace(jobs={"hours": None, "sets": None}, scenario=None)
    assert model.mode(frame, flat=True).log_likelihood == pytest.approx(-60417.276, abs=0.01)


def test_wagepan():
    model = constants_only(data={"job": "state"}, persistence={"rate": "exper"})
    mode = model.mode(pd.read_csv(reference_file("wagepan.csv")), flat=True)
    assert_maximum(mode, -6024.931, {"rate[Intercept]": -0.1507, "rate[exper]": -0.0194})


def test_keane_wolpin():
    model = constants_only(
        data={"job": "state", "period": "age"}, persistence={"rate": "school_years"}
    )
    mode = model.mode(pd.read_csv(reference_file("keane_wolpin.csv")), flat=True)
    assert_maximum(mode, -12404.312, {"rate[Intercept]": -1.9767, "rate[school_years]": 0.1179})


def test_without_persistence_wagepan_gives_the_pooled_logit_of_r():
    fit = reference("wagepan.pooled_logit")
    model = constants_only(
        data={"job": "state"},
        opportunities={"jobs": "I(educ - 12) + exper + married"},
        persistence={"first_job": True},
        jobs={"names": ["goods_normal", *sorted({name.split(":")[0] for name in fit["coef"]})]},
    )
    sample = prepared(model, pd.read_csv(reference_file("wagepan.csv")))
    at = {"rate[Intercept]": 20}
    for name, value in fit["coef"].items():
        job, term = name.replace("(Intercept)", "Intercept").split(":")
        at[f"jobs[{job}: {term}]"] = value
    assert sample.graph().parts(at)["choice"] == pytest.approx(fit["loglik"], abs=1e-4)
