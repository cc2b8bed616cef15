"""Ranges, slips of unit, and studies in weekly or monthly figures."""

import json

import numpy as np
import pandas as pd
import panels
import pytest
from inside import prepared
from support import TRUTH, people, plausible, simulate_at, study

from bayeswork import InputError, load_study
from models import NAMES, model

WEEKLY = {"jobs": {"hours": [15, 30, 45], "time_budget": 80}}
WEEKLY |= {"opportunities": {"peaks": {"usual": 30}}}
YEARLY = {"jobs": {"hours": [780, 1560, 2340], "time_budget": 4160}}
YEARLY |= {"opportunities": {"peaks": {"usual": 1560}}}
MONTHLY = {"jobs": {"hours": [65, 130, 195], "time_budget": 350}}
MONTHLY |= {"opportunities": {"peaks": {"usual": 130}}}
US = {"tax": {"system": "us_1975"}}
BRACKET = {"change": {"taxes": {"t": {"on": ["earnings"], "thresholds": [5000], "rates": [0.3]}}}}


def basic_income(amount):
    return {"scenario": [{"tax": {"change": {"benefits": {"basic": {"amount": amount}}}}}]}


def per(times, incomes=None):
    frame = people()
    return frame.assign(hours=frame["hours"] / times, income=frame["income"] / (incomes or times))


def with_code(column, code):
    frame = people().astype({column: float})
    frame.loc[frame.index[frame["hours"] > 0][:2], column] = code
    return frame


def cautions(audit):
    return [*audit.cautions, *(text for own in audit.scenario_cautions.values() for text in own)]


@pytest.mark.parametrize("name", NAMES)
def test_every_model_shows_its_ranges_and_flags_a_code(name):
    case = model(name)
    audit, values = case.study.check(case.frame), case.frame[case.covariate].astype(float)
    seen = values[case.frame["open"] == 1] if name == "mixed_logit" else values
    assert audit.ranges[case.covariate] == pytest.approx((seen.min(), seen.median(), seen.max()))
    assert not audit.cautions
    assert "Smallest" in str(audit)
    coded = case.frame.assign(**{case.covariate: values.mask(values.index == seen.index[3], 999)})
    assert list(case.study.check(coded).cautions.values()) == [[seen.index[3]]]


def test_ranges_are_in_the_models_units():
    frame = per(52, 12).assign(wage=lambda f: f["wage"].fillna(0))
    keys = {"data": {"hours_per": "week", "money_per": "month"}}
    ranges = study(**WEEKLY, **keys).check(frame).ranges
    assert ranges["Hours a year, if working"] == pytest.approx((800, 1600, 2400))
    assert ranges["Wage an hour, if working"].smallest == people()["wage"].min()
    assert ranges["Other income a year"].largest == pytest.approx(people()["income"].max())


def test_a_spell_in_several_rows_has_one_length():

    rows = [(1, 0, 4, 0, 0), (1, 4, 10, 1, 1), (2, 0, 3, 1, 0), (3, 0, 5, 1, 1), (4, 0, 7, 0, 0)]
    frame = pd.DataFrame(rows, columns=["id", "start", "stop", "event", "x"])
    data = {"person": "id", "start": "start", "stop": "stop", "event": "event"}
    spells = load_study({"model": "multistate", "data": data, "hazard": {"covariates": "x"}})
    assert spells.check(frame).ranges["Days seen of a spell: at risk"] == (3, 6, 10)


def test_what_is_saved_has_the_caution_but_nobodys_value():
    frame = with_code("income", 9999999)
    frame.loc[100, "income"] = 87654
    audit = study().check(frame)
    assert "9,999,999" in str(audit)
    saved = json.dumps([audit.record().model_dump(), [c.model_dump() for c in audit.checks()]])
    assert "code for missing" in audit.brief()
    assert saved.count("code for missing") == 2
    assert not any(value in saved.replace(",", "") for value in ("9999999", "87654"))


def test_a_long_list_of_rows_is_cut_on_screen_only():
    audit = study(data={"keep": "age % 2 == 0"}).check(people(5000))
    assert len(str(audit)) < 1500
    assert len(*audit.left_out.values()) == (people(5000)["age"] % 2).sum()


def test_workers_are_not_told_about_the_income_of_not_working():
    workers = people().query("hours > 0")
    assert "subsistence" not in str(study(data={"other_income": None}).check(workers))


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (per(52), WEEKLY | US, 'data.hours_per = "week"'),
        (per(52), WEEKLY | basic_income(5000), 'data.hours_per = "week"'),
        (per(12), MONTHLY | {"tax": {"system": "norway_1994"}}, 'data.hours_per = "month"'),
        (people().eval("wage = wage * hours"), US, "wage for an hour"),
        (with_code("kids", 99), {"data": {"children": "kids"}}, "too large for a number of child"),
        (people(), {"data": {"hours_per": "week"}}, "a week does not have 3640 hours"),
        (people(), WEEKLY | {"data": {"hours_per": "week"}}, "does not fit a grid"),
        (people(), {"scenario": [{"other_income": "+1000"}]}, "It is a factor"),
        (people(), {"scenario": [{"other_income": 1000}]}, "It is a factor"),
        (people(), {"scenario": [{"wages": "5%"}]}, "It is a factor"),
        (people(), {"scenario": [{"covariates": {"educ": "+1"}}]}, r'Write "educ \+ 1"'),
    ],
)
def test_sure_slips_are_refused(frame, keys, message):
    with pytest.raises(InputError, match=message):
        study(**keys).check(frame)


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (per(52), WEEKLY | {"tax": BRACKET}, "applied to a week's pay"),
        (per(52), WEEKLY | {"tax": {"system": lambda f: f["earnings"] + 1}}, "a week's pay"),
        (per(12, 1), MONTHLY, "same period"),
        (per(12), MONTHLY | {"jobs": {"hours": [65, 130, 195]}}, "time_budget is for a year"),
        (per(1, 12), US, "set data.money_per"),
        (per(1, 1000).eval("wage = wage / 1000"), US, "far below the amounts"),
        (per(1, 0.01).eval("wage = wage * 100"), US, "far above the amounts"),
        (per(1, 12), {"data": {"money_per": "month"}} | basic_income(400), "are for a year"),
        (people().eval("wage = wage * hours"), {"data": {"other_income": None}}, "as earnings"),
        (with_code("income", 9999999), {}, "'income' seems to hold a code"),
        (with_code("income", -9), {}, "'income' seems to hold a code"),
        (with_code("educ", 99), {}, "'educ' seems to hold a code"),
        (with_code("wage", 99.99), {}, "'wage' seems to hold a code"),
        (people(), {"scenario": [{"wages": 5}]}, "a rise of 400%"),
        (people(), {"scenario": [{"wages": 0.05}]}, "a fall of 95%"),
    ],
)
def test_likely_slips_are_flagged(frame, keys, message):
    audit = study(**keys).check(frame)
    assert message in " ".join(cautions(audit))
    assert message in audit.brief()


@pytest.mark.parametrize(
    ("frame", "keys"),
    [
        (people(), US | basic_income(3000)),
        (per(52), WEEKLY | {"scenario": [{"tax": {"flat": 0.2}, "other_income": 0}]}),
        (per(1, 1000).eval("wage = wage / 1000"), {}),
        (per(1, 0.01).eval("wage = wage * 100"), {}),
        (with_code("income", 9999999), {"data": {"keep": "income < 9999999"}}),
        (with_code("income", -9), {"data": {"other_income": "max(income, 0)"}}),
        (people(), {"scenario": [{"wages": "1.1"}]}),
    ],
)
def test_sound_studies_get_no_caution(frame, keys):
    assert not cautions(study(**keys).check(frame))


def test_a_later_scenario_carries_its_caution():
    sample = prepared(study(), people())
    found = sample.simulate(pd.DataFrame([TRUTH]), [{"wages": 5}], None, assess=False)
    assert "a rise of 400%" in " ".join(found.simulation.scenarios[0].notes)


def test_slips_in_a_panel():
    frame = panels.panel()
    weekly = {"hours": {job: hours / 52 for job, hours in panels.JOBS.items()}, "time_budget": 80}
    with pytest.raises(InputError, match='hours_per = "week"'):
        panels.study(jobs=weekly, **US).check(frame)
    with pytest.raises(InputError, match="It is a factor"):
        panels.study(scenario=[{"other_income": "+1000"}])
    audit = panels.study(scenario=[{"wages": {"ward": 5}}]).check(
        frame.eval("income = income / 12")
    )
    assert ["money_per" in text for text in cautions(audit)] == [True, False]


def test_weekly_hours_and_monthly_money_give_the_yearly_results():
    short = per(52, 12).round({"hours": 0, "income": 0})
    frame = short.eval("hours = 52 * hours").eval("income = 12 * income")
    sums = {"subsistence": 100, "consumption_unit": 1000, "consumption_floor": 50}
    yearly = study(**YEARLY, **US, utility={k: 12 * v for k, v in sums.items()})
    yearly = yearly.replace(jobs={"edges": [1040, 2080]}, welfare={"poverty_line": 12000})
    data = {"hours": "usual hours", "hours_per": "week", "money_per": "month"}
    stated = study(**WEEKLY, **US, utility=sums, data=data)
    stated = stated.replace(jobs={"edges": [20, 40]}, welfare={"poverty_line": 1000})
    short = short.rename(columns={"hours": "usual hours"})
    one, other = prepared(yearly, frame), prepared(stated, short)
    assert not other.rows.audit.cautions
    assert other.signature() == one.signature()
    assert other.spec.welfare == one.spec.welfare
    reform = {"name": "x", "wages": 1.1, **basic_income(1000)["scenario"][0]}
    pd.testing.assert_frame_equal(*(simulate_at(s, plausible(one), reform) for s in (one, other)))

    drawn, expected = (
        s.replace(synth={"parameters": TRUTH}).synth(f)
        for s, f in ((stated, short), (yearly, frame))
    )
    assert (52 * drawn["usual hours"] == expected["hours"]).all()
    assert (drawn["income"] == short["income"]).all()


def test_a_panel_in_monthly_figures_is_the_yearly_one():
    frame = panels.panel().assign(side=lambda f: 120.0 * f["kids"])
    hours = {job: hours / 12 for job, hours in panels.JOBS.items()}
    hours["ward_part"] = dict.fromkeys(range(2001, 2005), hours["ward_part"])
    yearly = panels.study(**US, data={"side_earnings": "side"}, synth={"parameters": panels.TRUTH})
    stated = yearly.replace(
        jobs={"hours": hours}, data={"hours_per": "month", "money_per": "month"}
    )
    short = frame.assign(income=frame["income"] / 12, side=frame["side"] / 12)
    one, other = prepared(yearly, frame), prepared(stated, short)
    assert other.signature() == pytest.approx(one.signature(), rel=1e-12)
    assert np.array_equal(stated.synth(short)["job"], yearly.synth(frame)["job"])


def test_slips_in_a_factor_for_a_hazard():
    def checked(factor):
        case = model("multistate")
        scenario = {"hazards": {"sick -> work": factor}}
        return case.study.replace(scenario=[scenario]).check(case.frame)

    for slip in ("+10", "10%", "-5"):
        with pytest.raises(InputError, match="It is a factor"):
            checked(slip)
    assert "a rise of 900%" in str(checked(10))
    assert not any(checked(1.1).scenario_cautions.values())
