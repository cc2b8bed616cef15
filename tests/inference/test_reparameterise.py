"""The sampler's coordinates for stated priors change its speed and nothing else."""

import pytest
from graphs import is_a_change_of_variables
from inside import prepared

import bayeswork
from bayeswork.inference.density import Density
from bayeswork.inference.mode import find_mode
from bayeswork.inference.reparameterise import reparameterise
from models import model


@pytest.mark.parametrize("sd", [1e-3, 10], ids=["tight", "vague"])
@pytest.mark.parametrize("every", [1, 2])
@pytest.mark.parametrize("name", ["job_choice", "persistence"])
def test_a_chart_is_an_exact_change_of_variables(name, every, sd):
    study, frame = model(name).study, model(name).frame
    usual = study.mode(frame).parameters["estimate"][::every]
    priors = {key: {"mean": value, "sd": sd} for key, value in usual.items() if "expo" not in key}
    density = Density(prepared(study.replace(priors=priors), frame).graph())
    coordinates, peak = reparameterise(density, find_mode(density).mode)
    is_a_change_of_variables(density, coordinates, peak)


@pytest.mark.long
def test_vague_priors_on_the_users_scale_converge():
    """Job constants absorb the leisure constant, at a rate that depends on an exponent."""
    study = bayeswork.load_study("nurses")
    frame, study = study.synth(people=1500), study.replace(persistence={"link": "log"})
    names = [parameter.name for parameter in prepared(study, frame).parameters]
    priors = {name: {"mean": 0, "sd": 10} for name in names if "exponent" not in name}
    assert study.replace(priors=priors).fit(frame).converged
