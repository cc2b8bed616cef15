"""A built model's outcomes are a PyMC variable, whose draws follow its log density."""

import numpy as np
import panels
import pymc as pm
import pytensor
import pytest
import spells
import support
from graphs import interpreted
from inside import prepared
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.traversal import ancestors
from replicates import assert_frequencies, replicates

from bayeswork import InputError
from bayeswork.inference.density import Density
from bayeswork.numerics.likelihood_op import Likelihood
from models import model


def at_the_mode(study, frame):
    mode = study.mode(frame)
    return prepared(study, frame), mode.parameters["estimate"].to_dict()


def test_hours_are_drawn_as_often_as_the_kernel_says():
    sample, values = at_the_mode(model("job_choice").study, model("job_choice").frame)
    observations = sample.observations()
    hits = replicates(observations, values, 300)["hours"] == observations.observed["hours"]
    assert_frequencies(hits, sample.scoring(values).terms(values)[1])


@pytest.mark.parametrize("first_job", [True, False])
def test_histories_are_drawn_as_often_as_the_kernel_says(first_job):
    study = panels.study(persistence={"first_job": first_job})
    sample, values = at_the_mode(study, panels.modelled(200, 3, 0.9))
    observations = sample.observations()
    same = replicates(observations, values, 400)["job"] == observations.observed["job"]
    hits = [np.bincount(observations.owner, ~draw) == 0 for draw in same]
    assert_frequencies(np.array(hits), sample.scoring(values).terms(values)[1])


@pytest.mark.parametrize("baseline", ["piecewise", "cox"])
def test_new_spells_have_as_many_moves_as_the_observed(baseline):
    study = spells.study(hazard={"baseline": baseline, "clusters": "none"})
    sample, values = at_the_mode(study, spells.histories(400, 8))
    observations = sample.observations()
    for name, drawn in replicates(observations, values, 30).items():
        totals = drawn.sum(axis=1)
        assert abs(totals.mean() - observations.observed[name].sum()) < 2 * totals.std()


@pytest.mark.parametrize("people", ["none", "random"])
@pytest.mark.parametrize("clusters", ["none", "random"])
def test_the_units_of_spells_add_up_to_the_likelihood(clusters, people):
    hazard = {"baseline": "piecewise", "clusters": clusters, "people": people}
    study = spells.study(hazard=hazard)
    sample = prepared(study, model("multistate").frame)
    density = Density(sample.graph())
    terms = sample.observations().log_density(density.values(density.trial))
    assert len(terms) == (8 if clusters == "random" else 160)
    assert terms.sum() == pytest.approx(density(density.trial, 0.0)[0])


@pytest.mark.parametrize("hazard", [{"baseline": "cox"}, {"clusters": "fixed"}])
def test_a_partial_or_profile_likelihood_stays_a_potential(hazard):
    built = model("multistate").study.replace(hazard=hazard).build(model("multistate").frame)
    assert not built.observed_RVs
    assert [potential.name for potential in built.potentials] == ["likelihood"]


@pytest.fixture(scope="module")
def built():
    study = support.study(data={"weight": "1 + kids"})
    return study.build(model("job_choice").frame)


def test_the_terms_add_up_to_the_weighted_likelihood(built):
    (terms,) = built.logp(built["outcome"], sum=False)
    (total,) = built.replace_rvs_by_values([built["likelihood"]])
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        terms, total = interpreted(built.value_vars, [terms, total])(**built.initial_point())
    assert terms.shape == (300,)
    assert terms.sum() == pytest.approx(total)


def test_a_gradient_takes_one_pass_over_the_data(built):
    total = rewrite_pregrad(built.logp())
    nodes = {v.owner for v in ancestors([total, *pytensor.grad(total, built.value_vars)])}
    assert sum(isinstance(node.op, Likelihood) for node in nodes if node) == 1


def test_the_terms_of_spells_have_the_kernels_gradient():
    built = model("multistate").study.build(model("multistate").frame)
    (terms,) = built.logp(built["outcome"], sum=False)
    (total,) = built.replace_rvs_by_values([built["likelihood"]])
    gradients = [pytensor.grad(own, built.value_vars) for own in (terms.sum(), total)]
    point = {name: value + 0.1 for name, value in built.initial_point().items()}
    found, expected = (np.hstack(interpreted(built.value_vars, g)(**point)) for g in gradients)
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_other_outcomes_get_no_wrong_density(built):
    other = built.rvs_to_values[built["outcome"]].data[::-1]
    with pytest.raises(InputError, match=r"study\.build\(frame\)"):
        pm.logp(built["outcome"], other)
