"""Maximum likelihood on real data against maxima found by other code."""

import pytest
from inside import prepared
from panels import constants_only
from reference import samples
from support import reference_figures

from bayeswork import load_study

IN_R = reference_figures("persistence")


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


@pytest.mark.parametrize(
    ("sample", "covariate"), [(samples.wagepan, "exper"), (samples.nlswork, "grade")]
)
def test_the_maximum_is_that_of_the_likelihood_written_in_r(sample, covariate):
    fit = IN_R[sample.__name__]
    mode = constants_only(persistence={"rate": covariate}).mode(sample(), flat=True)
    assert_maximum(mode, fit["loglik"], {f"rate[{term}]": b for term, b in fit["coef"].items()})


def test_without_persistence_wagepan_gives_the_pooled_logit_of_r():
    fit = IN_R["pooled_logit"]
    model = constants_only(
        opportunities={"jobs": "I(educ - 12) + exper + married"},
        persistence={"first_job": True},
        jobs={"names": ["goods_normal", *sorted({name.split(":")[0] for name in fit["coef"]})]},
    )
    sample = prepared(model, samples.wagepan())
    at = {"rate[Intercept]": 20}
    for name, value in fit["coef"].items():
        job, term = name.replace("(Intercept)", "Intercept").split(":")
        at[f"jobs[{job}: {term}]"] = value
    assert sample.graph().parts(at)["choice"] == pytest.approx(fit["loglik"], abs=1e-4)
