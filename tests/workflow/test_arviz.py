"""ArviZ's functions on the tree of a fit."""

from functools import cache

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pairs
import pytest
import support
import xarray as xr

import bayeswork
from bayeswork import InputError
from bayeswork.core import hardware
from models import COUPLES_IF_LONG, model

DRAWS = 120


@cache
def fitted(name, **utility):
    study = model(name).study
    if name == "job_choice":  # a joint fit scores hours alone, which ArviZ cannot
        utility = {"consumption_exponent": 0.5, "leisure_exponent": -1, **utility}
        study = study.replace(wages={"fit": "two_step"}, utility=utility)
    if name == "couples":
        study = pairs.study("two_step")
    fit = study.fit(model(name).frame, draws=DRAWS, tune=100, chains=2)
    return fit, fit.to_arviz(draws=DRAWS)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("name", COUPLES_IF_LONG)
def test_loo_is_the_fits(name):
    fit, tree = fitted(name)
    ours, theirs = fit.loo(draws=DRAWS, folds=0), az.loo(tree, pointwise=True, reff=1.0)
    # ArviZ also smooths the weights that hardly vary.
    assert theirs.elpd_i.to_numpy() == pytest.approx(ours.pointwise["elpd"].to_numpy(), abs=1e-3)
    assert theirs.elpd == pytest.approx(ours.elpd, abs=0.01)
    for outcome, seen in tree["observed_data"].data_vars.items():
        assert tree["posterior_predictive"][outcome].shape == (2, DRAWS // 2, seen.size)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_comparison_prediction_and_sensitivity():
    (fit, tree), (other, others) = fitted("job_choice"), fitted("job_choice", leisure="1")
    ours = bayeswork.compare({"a": fit, "b": other}, draws=DRAWS, folds=0).table
    theirs = az.compare({"a": tree, "b": others}, round_to="none")
    assert theirs.index.tolist() == ours["model"].tolist()
    assert theirs["elpd"].to_numpy() == pytest.approx(ours["elpd"].to_numpy(), abs=0.1)
    sensitivity = az.psense_summary(tree, var_names=["peaks"])
    assert sensitivity["prior"].item() < sensitivity["likelihood"].item()
    assert az.loo_pit(tree)["hours"].mean() == pytest.approx(0.5, abs=0.05)
    az.plot_ppc_dist(tree, kind="ecdf", num_samples=5)
    plt.close("all")
    drawn = tree["posterior_predictive"]["hours"].mean("person")
    assert abs(drawn.mean() - tree["observed_data"]["hours"].mean()) < drawn.std()


def test_the_parts_make_the_whole():
    fit, whole = fitted("persistence")
    parts = [fit.to_arviz(draws=10, part=(k, 2)) for k in (1, 2)]
    for group, dim in (("log_likelihood", "person"), ("posterior_predictive", "record")):
        joined = xr.concat([part[group].to_dataset() for part in parts], dim)
        xr.testing.assert_equal(joined, fit.to_arviz(draws=10)[group].to_dataset())
    assert whole["constant_data"]["person_of_record"].max() == 199


def test_a_tree_too_large_for_memory_is_refused(monkeypatch):
    fit, _ = fitted("persistence")
    monkeypatch.setattr(hardware, "_ALWAYS_THERE", 0)
    monkeypatch.setattr(hardware, "memory", lambda: 1e5)
    with pytest.raises(InputError, match=r"part=\(1, 10\)"):
        fit.to_arviz()


def test_the_fit_keeps_no_rows():
    fit, tree = fitted("job_choice")
    assert not {"log_likelihood", "observed_data"} & set(fit.trace.children)
    assert "leisure_z" in tree["posterior"]
    assert "leisure_z" not in fit.trace["posterior"]


def test_a_weighted_fit_says_that_arviz_counts_rows(capsys):
    study = support.study(data={"weight": "1 + kids"})
    fit = study.fit(model("job_choice").frame, draws=10, tune=30, chains=1)
    weight = fit.to_arviz(draws=4)["constant_data"]["weight"]
    assert "counts every row once" in capsys.readouterr().err
    assert np.corrcoef(weight, model("job_choice").frame["kids"])[0, 1] == pytest.approx(1)
