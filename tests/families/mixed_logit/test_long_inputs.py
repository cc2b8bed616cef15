"""Awkward files in long format."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from logits import TASTES, integrated, logit, trips

from bayeswork import InputError


@pytest.fixture
def frame():
    return trips()


def task(frame):
    return (frame["id"] == 1) & (frame["task"] == 0)


def test_contradictions_are_refused(frame):
    cases = {
        "No alternative is chosen": frame.assign(chosen=frame["chosen"].mask(task(frame), 0)),
        "Two alternatives are chosen": frame.assign(chosen=frame["chosen"].mask(task(frame), 1)),
        "is not available": frame.assign(open=frame["open"] * (1 - frame["chosen"] * task(frame))),
        "appears twice": pd.concat([frame, frame.query("chosen == 0").head(1)]),
        "neither 0 nor 1": frame.assign(chosen=frame["chosen"] + 1),
        "No situation has two": frame.query("chosen == 1"),
    }
    for words, table in cases.items():
        with pytest.raises(InputError, match=words):
            logit().check(table)


def test_a_gap_costs_its_whole_situation_unless_the_alternative_is_closed(frame):
    closed = frame.assign(time=frame["time"].mask(frame["open"] == 0))
    assert (integrated(logit(), closed, TASTES) == integrated(logit(), frame, TASTES)).all()
    frame.loc[frame.index[task(frame)][0], "time"] = np.nan
    left_out = logit().check(frame).left_out
    assert left_out == {"'time' is missing in its situation": list(frame.index[task(frame)])}


def test_opening_an_alternative_needs_its_attributes(frame):
    frame["time"] = frame["time"].mask(frame["open"] == 0)
    scenario = {"name": "new", "available": "1"}
    with pytest.raises(InputError, match="'new' opens an alternative whose `time` is missing"):
        logit(scenario=[scenario]).check(frame)
    logit(scenario=[scenario | {"attributes": {"time": 1}, "where": "open == 0"}]).check(frame)


def test_keep_never_leaves_a_situation_without_its_choice(frame):
    lost = frame.query("alt == 'b' and chosen == 1")[["id", "task"]].merge(frame)
    left_out = logit(data={"keep": "alt != 'b'"}).check(frame).left_out
    assert (
        len(left_out["data.keep rejects the chosen row of its situation"])
        == (lost.alt != "b").sum()
    )


def test_blanks_and_words_mark_choices_too(frame):
    expected = integrated(logit(), frame, TASTES)
    for marks in ({0: np.nan, 1: 1}, {0: "no", 1: "yes"}):
        marked = frame.assign(chosen=frame["chosen"].map(marks))
        assert (integrated(logit(), marked, TASTES) == expected).all()


def test_a_person_with_one_alternative_adds_nothing(frame):
    alone = pd.concat([frame, frame.query("chosen == 1").head(1).assign(id=999)])
    assert integrated(logit(), alone, TASTES)[-1] == pytest.approx(0, abs=1e-9)


def test_terms_that_cannot_matter_are_refused_by_name(frame):
    for term, words in [
        ("old", "'old' is the same for all"),
        ("I(time + old)", "collinear with time"),
    ]:
        with pytest.raises(InputError, match=words):
            logit(utility={"terms": f"price + time + {term}"}).check(frame)


def test_a_category_times_a_persons_trait_gets_a_reference(frame):
    model = logit(
        utility={"terms": "price + time + C(alt) + C(alt):old", "random": {"C(alt)": "normal"}}
    )
    names = [parameter.name for parameter in prepared(model, frame).parameters]
    assert "taste[C(alt)[b]:old]" in names
    assert "taste[C(alt)[a]:old]" not in names
    assert sum(name.startswith("taste_sd[C(alt)") for name in names) == 4


def test_units_do_not_matter(frame):
    plain = logit().mode(frame)
    scaled = logit().mode(frame.assign(time=60 * frame["time"], price=1e5 * frame["price"]))
    assert scaled.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-2)
    ratio = plain.parameters["estimate"] / scaled.parameters["estimate"]
    assert ratio["taste_sd[time]"] == pytest.approx(60, rel=0.01)


def test_separation(frame):
    model = logit(utility={"terms": "time + sign", "random": None})
    frame["sign"] = frame["chosen"] * (frame["id"] < 5)
    with pytest.raises(InputError, match="No maximum exists"):
        model.mode(frame, flat=True)
    assert np.isfinite(model.mode(frame).parameters).all(axis=None)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scenario": [{"attributes": {"old": 1}}]}, "would do nothing"),
        ({"scenario": [{"attributes": {"time": 1}, "where": "alt == 'z'"}]}, "'z'"),
        ({"scenario": [{"available": "alt == 'e'"}]}, "nothing is available"),
        ({"report": {"by": ["alt"]}}, "only some of a situation's rows"),
        ({"utility": {"random": {"tiem": "normal"}}}, "Did you mean 'time'"),
    ],
)
def test_mistakes_in_a_study(frame, changes, words):
    with pytest.raises(InputError, match=words):
        logit(**changes).check(frame)
