"""Each person's outcome, for cross-validation."""

import numpy as np

from bayeswork.inference.scoring import Predictand, Scoring, digest, independent

from .people import People


def scoring(people: People) -> Scoring:
    labels = np.array(people.spec.data.levels, dtype=object)[people.level]
    outcomes = digest(people.rows.positions, labels)
    return independent(
        Predictand("person", traits={}, remedies={}, outcomes=outcomes),
        count=np.ones(len(labels)),
        fit_weight=people.weight,
        pointwise=people.log_probabilities,
        sampling_design=people.sampling_design,
    )
