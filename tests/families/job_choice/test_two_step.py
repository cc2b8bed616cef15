"""The first step of a two-step fit."""

import numpy as np
import pytest
from inside import prepared
from support import people, study

from bayeswork import InputError


def first_step(frame, data=None, **wages):
    return prepared(study(data=data or {}, wages={"fit": "two_step", **wages}), frame)


def estimates(sample):
    return {name: found.estimate for name, found in sample.first_step.estimates.items()}


def line(frame):
    workers = frame[frame["hours"] > 0]
    return np.polyfit(workers["educ"], np.log(workers["wage"]), 1)


def test_offers_leave_the_selection_term_out():
    frame = people(400)
    sample = first_step(frame, selection="age + kids")
    found = estimates(sample)
    assert found["wage[log_probability]"] != 0
    offers = found["wage[Intercept]"] + found["wage[educ]"] * frame["educ"]
    assert sample.predicted_log_wage[:, 0] == pytest.approx(offers)
    assert not [p for p in sample.parameters if p.block.startswith("wage")]


def test_a_separate_file_with_its_own_trimming(tmp_path):
    larger = people(2000, seed=5)
    larger[["educ", "wage"]].to_csv(tmp_path / "wages.csv")
    sample = first_step(
        people(), {"weight": "weight"}, file=tmp_path / "wages.csv", keep="wage < 9"
    )
    found = estimates(sample)
    assert [found["wage[educ]"], found["wage[Intercept]"]] == pytest.approx(
        line(larger.query("wage < 9"))
    )
    assert len(sample.rows) == 150
    assert f"trims {(larger['wage'] >= 9).sum()} wages" in str(sample.rows.audit)


def test_trimming_wages_leaves_the_selection_model_whole():
    frame = people(400).fillna({"wage": 0})
    whole, trimmed = (first_step(frame, selection="age", keep=keep) for keep in (None, "Wage > 4"))
    assert trimmed.first_step.parts["selection"] == whole.first_step.parts["selection"]
    assert trimmed.first_step.parts["wage"] != whole.first_step.parts["wage"]


def test_weights_move_coefficients_like_repeated_rows():
    frame = people(300)
    weighted = estimates(first_step(frame, {"weight": "weight"}, selection="age + kids"))
    repeated = first_step(frame.loc[frame.index.repeat(frame["weight"])], selection="age + kids")
    del weighted["wage_sd"]  # its degrees of freedom count rows
    assert weighted == pytest.approx({n: estimates(repeated)[n] for n in weighted}, rel=1e-3)


def test_a_category_without_workers_is_refused():
    frame = people().assign(region=lambda f: np.where(f["hours"] > 0, f.index % 2, 2))
    with pytest.raises(InputError, match=r"C\(region\)\[T.2\]' is 0 in every row.*workers"):
        first_step(frame, mean="C(region)")


def test_a_separating_selection_term_is_refused():
    with pytest.raises(InputError, match=r"wages.selection has no maximum"):
        first_step(people(), selection="age + I(hours > 0)")
