"""Outcomes that are drawn again, beside the probabilities that a kernel gives them."""

import numpy as np


def replicates(observations, values, count):
    rng = np.random.default_rng(0)
    draws = [observations.draw(values, rng) for _ in range(count)]
    return {name: np.array([draw[name] for draw in draws]) for name in observations.observed}


def assert_frequencies(hits, log_probability):
    """`hits` is draws x units: whether a draw repeats what was observed."""
    expected = np.exp(log_probability)
    is_usable = (expected > 0.03) & (expected < 0.97)
    found, expected = hits.mean(axis=0)[is_usable], expected[is_usable]
    error = (found - expected) / np.sqrt(expected * (1 - expected) / len(hits))
    assert len(error) > 30
    assert abs(error.mean()) < 4 / np.sqrt(len(error))
    assert error.std() < 1.25
