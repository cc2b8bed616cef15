"""The PyMC model that a user gets, marked with the study and the data that it is of."""

from typing import Any

import pymc as pm

from bayeswork.families.protocol import Sample
from bayeswork.inference.density import Density
from bayeswork.inference.observed_variable import observe
from bayeswork.workflow.posterior import Posterior

STAMP = "study_stamp"


def build(sample: Sample) -> Any:
    posterior = Posterior(sample)
    stamp = stamp_of(posterior.density)
    graph = posterior.built()
    observe(graph, sample.observations())
    pm.Data(STAMP, stamp, model=graph.model)
    return graph.model


def stamp_of(density: Density) -> float:
    """The log likelihood at an arbitrary point, before the search for the mode moves any grid.

    As `pm.Data` it is copied with the model, and into the draws that `pm.sample` makes.
    """
    return density(density.trial, prior_weight=0.0)[0]
