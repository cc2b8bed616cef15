"""What a study of couples accepts and refuses, and its draws on other couples."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from pairs import HOURS, TRUTH, couples, modelled, study
from support import simulate_at

from bayeswork import InputError, combine, load_fit, load_study
from bayeswork.inference.adjustment import find_adjustment
from bayeswork.inference.density import Density
from bayeswork.inference.optimum import maximise

BRIEF = {"draws": 60, "tune": 80, "chains": 2}


def of_wife(**keys):
    return {"partners": {"wife": keys}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"utility": {"form": "polynomial"}}, "'form' is not offered for couples"),
        ({"utility": {"interaction": True}}, "'interaction' is not offered"),
        (of_wife(utility={"fixed_costs": "kids"}), "'fixed_costs' is not offered"),
        (of_wife(utility={"random_leisure": True}), "'random_leisure' is not offered"),
        (of_wife(data={"sector": "kids"}), "'sector' is not offered"),
        (of_wife(jobs={"sectors": ["a"]}), "jobs.sectors is not offered"),
        (of_wife(wages={"fit": "two_step", "file": "w.csv"}), "wages.file is not offered"),
        (of_wife(wages={"fit": "two_step"}), "for both partners or for neither"),
        (of_wife(utility={"subsistence": 5}), "'subsistence' is the couple's"),
        ({"utility": {"leisure": "kids"}}, "'leisure' is each partner's own"),
        ({"data": {"spouse_earnings": "income"}}, "second partner's hours times wage"),
        ({"partners": {"husband": None}}, "Give two partners"),
        (of_wife(data={"hours": "wife_hours / 52"}), "partners.wife: data.hours.*weekly"),
        (of_wife(data={"hours": "0"}), "partners.wife: .* is 0 for everyone"),
        (of_wife(data={"hours": "husband_hours"}), "Both partners have data.hours"),
        ({"scenario": [{"wages": {"wfe": 1.1}}]}, "no partner 'wfe'.*wife"),
        ({"scenario": [{"opportunities": {"remove_peaks": ["husband: usual"]}}]}, "no peak"),
        ({"scenario": [{"covariates": {"husband_hours": 0}}]}, "records what was chosen"),
        ({"tax": {"change": {"benefits": {"b": {"amount": "husband_hours"}}}}}, "was chosen"),
    ],
)
def test_a_refusal_names_the_key(keys, words):
    with pytest.raises(InputError, match=words):
        study(**keys).check(couples())


def test_one_wage_given_twice_is_refused():
    frame = couples().assign(husband_wage=lambda f: f["wife_wage"].fillna(f["husband_wage"]))
    with pytest.raises(InputError, match="as if they were one column"):
        study().check(frame.assign(husband_educ=frame["wife_educ"]))


def test_the_equivalence_scale_reads_the_datas_own_columns():
    frame = couples().assign(spouse_hours=lambda f: f["kids"])
    sample = prepared(study(welfare={"equivalence": "1 + spouse_hours"}), frame)
    assert sample.equivalence == pytest.approx(1 + frame["kids"].to_numpy())
    assert "couples" in sample.sampling_design.in_words()


def test_fewer_jobs_for_a_partner_who_always_works_get_a_caution():
    scenario = {"name": "slump", "opportunities": {"jobs": {"husband": 0.5}}}
    audit = study(scenario=[scenario]).check(couples().query("husband_hours > 0"))
    assert "Every husband in the sample works" in str(audit)


def test_weekly_hours_give_the_same_model():
    frame = couples()
    weekly = frame.assign(**{f"{who}_hours": frame[f"{who}_hours"] / 52 for who in HOURS})
    partners = {
        who: {"jobs": {"hours": [h / 52 for h in hours], "time_budget": 70}}
        for who, hours in HOURS.items()
    }
    partners["wife"]["opportunities"] = {"peaks": {"usual": 1600 / 52}}
    by_week = prepared(study(data={"hours_per": "week"}, partners=partners), weekly)
    assert by_week.signature() == pytest.approx(prepared(study(), frame).signature())


def test_two_steps_are_each_partners_least_squares_and_widen_the_intervals():
    frame = modelled(200)
    sample, errors = prepared(study("two_step"), frame), []
    found = sample.wage_start
    for who in HOURS:
        seen = frame.dropna(subset=f"{who}_wage")
        line = np.polyfit(seen[f"{who}_educ"], np.log(seen[f"{who}_wage"]), 1)
        assert found[f"wage[{who}: {who}_educ]"] == pytest.approx(line[0])
        errors.append(np.log(frame[f"{who}_wage"]) - np.polyval(line, frame[f"{who}_educ"]))
    assert found["wage_correlation"] == pytest.approx(errors[0].corr(errors[1]))
    density = Density(sample.graph())
    mode = maximise(density, density.start)
    adjustment = find_adjustment(density, mode, sample.sampling_design, sample.first_step)
    assert adjustment.table()["first_step_effect"].max() > 1.05


@pytest.fixture(scope="module")
def fit():
    reform = {"name": "r", "tax": {"flat": 0.2}}
    return study(scenario=[reform], report={"draws": 20}).fit(modelled(300), **BRIEF)


def test_the_fitted_couples_as_a_population_give_the_same_effects(fit, tmp_path):
    other = fit.on_population(modelled(300))
    pd.testing.assert_frame_equal(other.effects, fit.effects)
    assert load_fit(other.save(tmp_path / "run")).effects.shape == fit.effects.shape


def test_uprating_changes_the_unit_of_money_and_nothing_real(fit):
    frame = modelled(100, seed=5)
    before, after = (
        fit.on_population(frame, uprate=factor).effects.query("group == 'all'").set_index("outcome")
        for factor in (1, 2)
    )
    for outcome, factor in {"hours[wife]": 1, "hours[husband]": 1, "tax_revenue": 2}.items():
        assert after["change"][outcome] == pytest.approx(factor * before["change"][outcome])


def test_couples_without_choices_start_from_the_predicted_baseline(fit):
    frame = modelled(100, seed=5)
    predicted = fit.on_population(frame, simulation={"baseline": "predicted"}).effects
    without = fit.on_population(frame[["kids", "income", "wife_educ", "husband_educ"]]).effects
    whole = [
        t.query("group == 'all'").set_index("outcome").loc[["hours[wife]", "tax_revenue"], "change"]
        for t in (without, predicted)
    ]
    assert whole[0].to_numpy() == pytest.approx(whole[1].to_numpy(), rel=0.01)


def test_a_costing_adds_up_both_partners(fit):
    other = fit.on_population(modelled(100, seed=5))
    costing = combine({"some": fit, "others": other}, {"name": "r", "tax": {"flat": 0.2}})
    whole, *parts = (
        own.effects.query("group == 'all'").set_index("outcome") for own in (costing, fit, other)
    )
    for total, means in {
        "total_hours": ["hours[wife]", "hours[husband]"],
        "total_earnings": ["earnings"],
        "total_tax_revenue": ["tax_revenue"],
    }.items():
        added = 300 * parts[0]["change"][means].sum() + 100 * parts[1]["change"][means].sum()
        assert whole["change"][total] == pytest.approx(added)


def test_the_report_has_own_and_cross_elasticities_and_each_partners_checks(fit, tmp_path):
    found = fit.elasticities.query("group == 'all'").set_index(["cause", "outcome"])["elasticity"]
    for own, other in (HOURS, reversed(HOURS)):
        cause = f"wages[{own}]"
        assert found[cause, f"hours[{own}]"] > 0 > found[cause, f"hours[{other}]"]
    checked = fit.tables["fit_checks"].query("group == 'all'").set_index("statistic")
    assert checked["observed"]["hours[husband]"] == pytest.approx(
        modelled(300)["husband_hours"].mean()
    )
    assert not checked["is_miss"].any()
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The wage of the husband" in page


def test_revenue_under_an_engine_is_the_engines_own_on_the_rows():
    taxsim = pytest.importorskip("taxsim_py")
    import polars

    frame, system = couples(40), {"engine": "taxsim", "year": 1991, "married": True}
    sample = prepared(study("given", tax={"system": system}), frame)
    values = {name: TRUTH[name] for name in sample.structure.slots}
    found = simulate_at(sample, values, {"name": "r", "tax": {"year": 1996}}).loc["r", "all"]
    pay = [(frame[f"{who}_hours"] * frame[f"{who}_wage"]).fillna(0).to_numpy() for who in HOURS]
    kids = dict.fromkeys(("depx", "dep17", "dep13"), frame["kids"].to_numpy())
    inputs = {"pwages": pay[0], "swages": pay[1], "nonprop": frame["income"].to_numpy(), **kids}
    owed = [
        taxsim.calculate_taxes(polars.DataFrame(inputs | {"year": year, "mstat": 2, "state": 0}))
        for year in (1991, 1996)
    ]
    before, after = ((taxes["fiitax"] + taxes["tfica"]).mean() for taxes in owed)
    assert found["baseline"]["tax_revenue"] == pytest.approx(before)
    assert found["change"]["tax_revenue_mechanical"] == pytest.approx(after - before)


def test_the_example_is_ready_to_fit():
    pytest.importorskip("taxsim_py")
    audit = load_study("cps91-couples").check()
    assert audit.rows_used > 4000
    assert not audit.cautions
