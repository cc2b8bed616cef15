"""Awkward spell files: what is read, what is left out and what is refused."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from spells import at, histories, single, study

from bayeswork import InputError
from bayeswork.families.multistate.scenarios import plan_reforms


@pytest.fixture
def frame():
    return histories(120, whole=True)


def changed(frame, row, **values):
    frame = frame.copy()
    frame.loc[row, list(values)] = list(values.values())
    return frame


def with_row(frame, **values):
    return pd.concat([frame, frame.iloc[[0]].assign(**values)], ignore_index=True)


@pytest.mark.parametrize("to", [None, "sick"])
def test_an_empty_spell_is_left_out_and_counted(frame, to):
    longer = with_row(frame, id=999, start=5, stop=5, to=to)
    audit = study().check(longer)
    assert audit.rows_used == len(frame)
    assert "no length" in str(audit)
    assert at(study(), longer) == at(study(), frame)


def test_a_missing_covariate_costs_only_its_row(frame):
    audit = study().check(changed(frame, 3, x=np.nan))
    assert audit.rows_used == len(frame) - 1
    assert "missing" in str(audit)


def test_contradictions_are_refused(frame):
    gone, fell = frame.query("to == 'exit'").iloc[0], frame.query("to == 'sick'").index[0]
    cases = {
        "before data.start": changed(frame, 0, stop=-1),
        "spells overlap": with_row(frame, start=0.5),
        "follows an absorbing exit": with_row(frame, id=gone["id"], start=500, stop=501, to=None),
        "not the one that the row before": changed(frame, fell + 1, state="work", to=None),
        "already in": changed(frame, 0, to="work"),
        "letter case": changed(frame, fell, to="Sick"),
    }
    for words, table in cases.items():
        with pytest.raises(InputError, match=words):
            study().check(table)


def test_durations_alone_cannot_overlap(frame):
    durations = study(data={"start": None, "stop": "stop - start"})
    assert at(durations, frame) == pytest.approx(at(study(), frame))


def test_gaps_are_told_and_last_days_can_count(frame):
    inclusive = frame.assign(stop=frame["stop"] - 1)
    assert "last_day_counts" in str(study().check(inclusive))
    assert at(study(data={"last_day_counts": True}), inclusive) == at(study(), frame)


@pytest.mark.parametrize("form", [None, "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d%b%Y"])
def test_dates_are_days(frame, form):
    dated = frame.copy()
    for name in ("start", "stop"):
        dates = pd.Timestamp("2020-01-15") + pd.to_timedelta(frame[name], unit="D")
        dated[name] = dates.dt.strftime(form) if form else dates
    for clock in ("spell", "as_given"):
        model = study(hazard={"clock": clock, "baseline": "piecewise"})
        assert at(model, dated) == pytest.approx(at(model, frame))


def test_dates_that_could_be_either_way_round_are_refused(frame):
    first = frame.groupby("id").head(1)
    with pytest.raises(InputError, match="either way round"):
        study().check(first.assign(start="01/02/2020", stop="03/04/2020"))


def test_rounding_error_does_not_break_a_tie(frame):
    tenths = frame.assign(start=frame["start"] * 0.1, stop=frame["stop"] / 10)
    assert (tenths["stop"] != frame["stop"] * 0.1).any()
    assert at(study(), tenths) == pytest.approx(at(study(), frame))


def test_what_never_happens_is_told(frame):
    assert "Nobody makes the move sick -> exit" in str(study().check(frame))
    quiet = with_row(frame, id=999, place="quiet", to=None)
    assert "In 1 workplace nobody makes the move work -> sick" in str(study().check(quiet))
    assert at(study(), quiet) == pytest.approx(at(study(), frame))
    assert "is censored" in str(single().check(frame.query("to == 'sick'")))


def test_a_blank_exit_is_censoring_unless_zeros_say_so(frame):
    assert "taken as censored" in str(single().check(frame))
    fell, flagged = (frame["to"] == "sick") * 1.0, single().replace(data={"event": "fell"})
    assert at(flagged, frame.assign(fell=fell.replace(0, np.nan))) == at(single(), frame)
    assert "'fell' is missing: 1 row" in str(flagged.check(frame.assign(fell=fell[1:])))


def test_an_event_coded_1_and_2_is_refused(frame):
    with pytest.raises(InputError, match="Which value is the event"):
        single().replace(data={"event": "code"}).check(frame.assign(code=1 + frame["z"]))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (lambda f: 3.0, "w"),
        (lambda f: 2 * f["x"] - f["z"], "w"),
        (lambda f: f["place"].str[1].astype(int), "'w' cannot be told from the workplace"),
    ],
)
def test_an_unidentified_covariate_is_refused_by_name(frame, values, words):
    with pytest.raises(InputError, match=rf"hazard\.covariates.*(?<!\w){words}(?!\w)"):
        study(hazard={"covariates": "x + z + w"}).check(frame.assign(w=values))


def test_a_dummy_that_separates(frame):
    frame["never"] = (frame["to"] != "sick") & (frame["id"] % 2 == 0)
    model = single(covariates="x + never")
    with pytest.raises(InputError, match=r"(?i)no maximum"):
        model.mode(frame, flat=True)
    found = model.mode(frame).parameters.loc["hazard[never]"]
    assert -10 < found["estimate"] < -2
    assert found["se"] < 3


def test_first_spells_can_be_dropped(frame):
    later = frame[frame.duplicated("id")]
    assert at(study(data={"first_spell": "drop"}), frame) == pytest.approx(at(study(), later))


def test_a_scenario_names_a_level_as_text_or_as_a_number(frame):
    model = study(hazard={"covariates": "x + C(copies)"})
    sample = prepared(model, frame)
    reforms = plan_reforms(
        sample.cohort,
        [{"name": str(v) * k, "covariates": {"copies": v}} for k, v in [(1, "2"), (2, 2)]],
    )
    np.testing.assert_array_equal(reforms[0].designs[0], reforms[1].designs[0])
    with pytest.raises(InputError, match="7"):
        model.replace(scenario=[{"covariates": {"copies": 7}}]).check(frame)
    with pytest.raises(InputError, match="would do nothing"):
        model.replace(scenario=[{"covariates": {"z": 1}}]).check(frame)
