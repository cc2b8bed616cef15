"""Choices that are drawn again have the frequencies that the kernel gives them."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from graphs import interpreted
from inside import prepared
from logits import (
    CORRELATED_TASTES,
    PRACTICES,
    contracts,
    correlated_contracts,
    correlated_logit,
    integrated,
    trips,
)
from pymc.pytensorf import compile as compile_graph
from replicates import assert_frequencies, replicates


def repeats(observations, drawn):
    """Draws x people: whether all of a person's outcomes are drawn as they were observed."""
    differs = np.any([drawn[name] != seen for name, seen in observations.observed.items()], axis=0)
    return np.array([np.bincount(observations.owner, draw) == 0 for draw in differs])


def test_choices_with_tastes_from_the_population():
    frame = trips(100).query("task < 2").sample(frac=1, random_state=0)
    observations = prepared(correlated_logit(), frame).observations()
    hits = repeats(observations, replicates(observations, CORRELATED_TASTES, 400))
    assert_frequencies(hits, integrated(correlated_logit(), frame, CORRELATED_TASTES))


def test_practices_and_contracts_with_tastes_from_the_population():
    study = correlated_contracts()
    frame = study.synth(people=100).query("year == 3")
    observations = prepared(study, frame).observations()
    assert 0 < observations.observed["mixed"].mean() < 1
    hits = repeats(observations, replicates(observations, PRACTICES, 200))
    assert_frequencies(hits, integrated(study, frame, PRACTICES))


@pytest.mark.parametrize("correlated", [False, True])
def test_a_built_model_draws_choices_given_each_persons_tastes(correlated):
    frame = trips(100).query("task < 1")
    built = correlated_logit(utility={"correlated": correlated}).build(frame)
    point = {"taste_z": [-0.5, 0.5], "log_taste_z": [-0.5], "taste_corr_z": [0.8, 0.3, 0.6]}
    point |= {"taste_sd_z": [-1.5, 1.0], "log_taste_sd_z": [-0.5]}  # with either sign
    point["person_z"] = np.random.default_rng(0).normal(size=300)
    given = [np.array(point[free.name]) for free in built.free_RVs]

    outcome, seen = built["outcome"], built.rvs_to_values[built["outcome"]]
    log_density = interpreted(built.free_RVs, pm.logp(outcome, seen))(*given)
    draw = compile_graph(built.free_RVs, outcome, random_seed=0, mode=pytensor.Mode("py", None))
    hits = np.array([draw(*given) == seen.data for _ in range(200)])
    assert_frequencies(hits, log_density)


def test_a_lower_bound_stays_a_potential():
    frame = contracts().synth(people=20)
    built = contracts(choice={"recording": "lower_bound"}).build(frame)
    assert not built.observed_RVs
    assert contracts().build(frame).observed_RVs
