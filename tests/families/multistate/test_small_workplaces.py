"""The caution on fixed effects for workplaces with few moves each."""

from pathlib import Path

import pandas as pd
import pytest
from fixed_bias import TRUE, sample

from bayeswork.families.multistate.maxima import find_maximum

WORDS = "too few moves each"


@pytest.mark.parametrize(
    ("baseline", "clusters", "events", "moving", "is_biased"),
    [
        ("cox", "fixed", 4, 1.0, True),
        ("piecewise", "fixed", 4, 1.0, True),
        ("piecewise", "stratified", 4, 1.0, True),
        ("constant", "fixed", 2, 0.5, True),
        ("constant", "fixed", 4, 1.0, False),
        ("cox", "stratified", 4, 1.0, False),
        ("cox", "random", 4, 1.0, False),
        ("cox", "fixed", 64, 1.0, False),
        ("cox", "fixed", 4, 0.1, False),
    ],
)
def test_the_audit_warns_where_the_estimate_is_off(baseline, clusters, events, moving, is_biased):
    own = sample(events, moving, 0, baseline=baseline, clusters=clusters)
    found = find_maximum(own, own.transitions[0])
    assert (WORDS in str(own.rows.audit)) == is_biased
    assert (found.theta[0] - TRUE > 3.5 * found.covariance[0, 0] ** 0.5) == is_biased


def test_the_report_warns_and_names_the_remedy():
    own = sample(4, 1.0, 0, size=200, clusters="fixed")
    found = own.simulate(pd.DataFrame({"hazard[x]": [0.5, 0.6]}), [], Path(), assess=True)
    (check,) = [check for check in found.simulation.checks if WORDS in check.text]
    assert check.verdict == "caution"
    assert "roughly 25%" in check.text
    assert 'clusters = "stratified"' in check.text
