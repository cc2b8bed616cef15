"""The taste for income in contract choice."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from logits import PRACTICE_TASTES, contracts

from bayeswork import InputError

RISING = {name: value for name, value in PRACTICE_TASTES.items() if "income" not in name}
RISING["taste[log_income]"] = 3.0


def rising(people=100, **changes):
    synth = {"parameters": dict.fromkeys(PRACTICE_TASTES) | RISING, "people": people}
    return contracts(utility={"increasing": True}, synth=synth, **changes)


@pytest.mark.parametrize(("square", "verdict"), [(-1e-5, "passed"), (-1.5e-4, "failed")])
def test_satiation_fails_the_fit(square, verdict):
    draws = pd.DataFrame([PRACTICE_TASTES | {"taste[income**2]": square}])
    (check,) = prepared(contracts(synth={"people": 100}), None).checks(draws)
    assert check.verdict == verdict
    assert check.withholds == ("utility.increasing = true" in check.text) == (verdict == "failed")


@pytest.mark.parametrize(("centre", "verdict"), [(3, "passed"), (0, "failed")])
def test_a_rising_taste_must_stand_clear_of_zero(centre, verdict):
    taste = np.abs(np.random.default_rng(0).normal(centre, 0.5, 200))
    (check,) = prepared(rising(), None).checks(pd.DataFrame(RISING | {"taste[log_income]": taste}))
    assert check.verdict == verdict
    assert ("no taste for income" in check.text) == (verdict == "failed")


def test_the_mode_recovers_a_taste_for_log_income():
    found = rising(400).mode().parameters
    errors = (found["estimate"] - pd.Series(RISING)) / found["se"]
    assert errors.abs().max(skipna=False) < 3


def test_stated_quadratic_tastes_give_the_same_data_with_or_without_the_restriction():
    free, restricted = (contracts(utility={"increasing": key}) for key in (False, True))
    pd.testing.assert_frame_equal(free.synth(people=30), restricted.synth(people=30))


def test_what_could_undo_the_restriction_is_refused():
    with pytest.raises(InputError, match="negative for some"):
        contracts(utility={"increasing": True, "random": ["income"]})
    with pytest.raises(InputError, match="lower = 0"):
        prepared(rising(priors={"taste[log_income]": {"mean": 1, "sd": 1}}), None)
