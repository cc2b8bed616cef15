"""Named engines, against the engines themselves called directly."""

import json
import os
import shutil
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import panels
import polars
import pytest
import taxsim_py
from inside import prepared
from support import TRUTH, people, simulate_at, study, write_toml
from test_taxes import households

from bayeswork import InputError, load_fit, load_study
from bayeswork.budgets.choice import TaxChoice
from bayeswork.families.labour.outcomes import SETTING
from bayeswork.families.persistence.incomes import Incomes

with mock.patch.dict(os.environ, NOTAXCALCJIT="1"):  # compiling it takes half a minute
    import taxcalc

US = {"year": 2024, "married": "couple", "children_under_17": "young"}
TAXSIM, TAXCALC = ({"engine": engine, **US} for engine in ("taxsim", "taxcalc"))
DATA = {"spouse_earnings": "spouse", "children": "kids", "weight": "weight"}
CHILD_BENEFIT = {"benefits": {"child_benefit": {"amount": "1200 * children"}}}


@pytest.fixture(scope="module")
def frame():
    """Synthetic couples, single parents and others, from no income to the top bracket."""
    frame, rng = people(60), np.random.default_rng(5)
    couple = rng.random(60) < 0.6
    return frame.assign(
        couple=couple * 1,
        spouse=couple * rng.lognormal(10.5, 1.3, 60).round(),
        spouse_age=np.where(couple, 40, np.nan),
        young=np.maximum(frame["kids"] - (rng.random(60) < 0.3), 0),
        income=(frame["income"] / 8).round(),
        wage=3 * frame["wage"],
        offer=3 * frame["offer"],
        fips=rng.choice([6, 36, 48], 60),
    )


def model(system, data=DATA, **tax):
    wages = {"mean": None, "given": "offer"}
    return study(data=data, wages=wages, tax={"system": system, **tax})


def earnings(frame):
    return (frame["hours"] * frame["wage"]).fillna(0)


def owed(system, frame, **tax):
    """At the recorded jobs."""
    sample = prepared(model(system, **tax), frame)
    households = sample.population.at(*sample.recorded_jobs())
    return households.total() - sample.population.tax.net_income(households)


def by_taxsim(frame, year=2024, parts=("fiitax", "siitax", "tfica"), **inputs):
    table = {
        "state": 0 * frame["kids"],
        "mstat": 1 + frame["couple"],
        "depx": frame["kids"],
        "dep17": frame["young"],
        "dep13": frame["young"],
        "pwages": earnings(frame),
        "swages": frame["spouse"],
        "nonprop": frame["income"],
    }
    table = polars.DataFrame({name: v.to_numpy() for name, v in (table | inputs).items()})
    found = taxsim_py.calculate_taxes(table, year=year, state_id_type="fips")
    return sum(found[part].to_numpy() for part in parts)


def by_taxcalc(frame, reform):
    policy = taxcalc.Policy()
    everyone = {f"{credit}_claim_prob_scale": {2024: 9e99} for credit in ("eitc", "actc")}
    policy.implement_reform(reform | everyone, print_warnings=False)
    table = {
        "RECID": frame.index,
        "MARS": np.select([frame["couple"] == 1, frame["kids"] > 0], [2, 4], 1),
        "XTOT": 1 + frame["couple"] + frame["kids"],
        "n21": 1 + frame["couple"],
        "nu18": frame["kids"],
        "n24": frame["young"],
        "EIC": frame["kids"].clip(upper=3),
        "e00200": earnings(frame) + frame["spouse"],
        "e00200p": earnings(frame),
        "e00200s": frame["spouse"],
        "e01400": frame["income"],
    }
    calculator = taxcalc.Calculator(policy, taxcalc.Records(pd.DataFrame(table), 2024))
    calculator.calc_all()
    found = calculator.array
    return found("iitax") + found("ptax_was") / 2 + found("ptax_amc") - found("ubi")


def revenue(sample, **scenario):
    found = simulate_at(sample, TRUTH, {"name": "x", **scenario}).loc["x", "all"]
    return found["baseline"]["tax_revenue"], found["change"]["tax_revenue_mechanical"]


def mean(frame, values):
    return pytest.approx(np.average(values, weights=frame["weight"]), abs=1e-6)


def test_revenue_and_another_years_law_are_taxsims_own(frame):
    sample = prepared(model(TAXSIM | {"year": 1991, "state_fips": "fips"}), frame)
    before, after = (by_taxsim(frame, year, state=frame["fips"]) for year in (1991, 1996))
    today, mechanical = revenue(sample, tax={"year": 1996})
    assert (today, mechanical) == (mean(frame, before), mean(frame, after - before))

    dearer = frame.assign(**{name: 1.15 * frame[name] for name in ("wage", "spouse", "income")})
    in_real_terms = by_taxsim(dearer, 1996, state=frame["fips"]) / 1.15
    mechanical = revenue(sample, tax={"year": 1996, "prices": 1.15})[1]
    assert mechanical == mean(frame, in_real_terms - before)


def test_revenue_and_a_reform_are_tax_calculators_own(frame, tmp_path):
    reform = {"CTC_c": {2024: 3000}, "UBI_21": {2023: 500}}
    before, after = by_taxsim(frame), by_taxcalc(frame, reform)  # the next test joins the two
    sample = prepared(model(TAXCALC), frame)
    (tmp_path / "reform.json").write_text("// A comment\n" + json.dumps(reform))
    for stated in (reform, tmp_path / "reform.json"):
        today, mechanical = revenue(sample, tax={"reform": stated})
        assert today == pytest.approx(np.average(before, weights=frame["weight"]), abs=0.01)
        assert today + mechanical == mean(frame, after)


def test_the_two_engines_agree(frame):
    """Not only on couples who earn wages: also on the single, and on heads of household."""
    data = DATA | {"capital_income": "20 * age"}
    for without in ([], ["payroll_tax"]):
        found = [owed(system, frame, data=data, without=without) for system in (TAXSIM, TAXCALC)]
        assert found[0] == pytest.approx(found[1], abs=0.01)
    assert found[0].min() < -3000 and found[0].max() > 50_000


def test_they_agree_under_the_minimum_tax_too(frame):
    rich = frame.assign(income=frame["income"] + 300_000)
    found = [owed(system | {"year": 2017}, rich) for system in (TAXSIM, TAXCALC)]
    assert found[0] == pytest.approx(found[1], abs=1)


def test_without_ages_the_adults_are_not_counted_as_children(frame):
    system = {k: v for k, v in TAXCALC.items() if not k.endswith("age")} | {"year": 2021}
    system |= dict.fromkeys(["children_under_17", "children_under_13", "children_under_6"], 0)
    expected = owed(system | {"age": 40, "spouse_age": 40}, frame)
    assert owed(system, frame) == pytest.approx(expected)


@pytest.mark.slow
def test_one_of_tax_calculators_rates_can_balance_revenue(frame):
    tax = {"change": CHILD_BENEFIT, "revenue_neutral": "reform.II_rt2"}
    found = simulate_at(prepared(model(TAXCALC), frame), TRUTH, {"name": "x", "tax": tax})
    found = found.loc["x", "all"]
    rate = found["baseline"][SETTING] + found["change"][SETTING]
    assert found["change"]["tax_revenue"] == pytest.approx(0, abs=0.01)
    directly = by_taxcalc(frame, {"II_rt2": {2024: rate}}) - 1200 * frame["kids"]
    mechanical = found["baseline"]["tax_revenue"] + found["change"]["tax_revenue_mechanical"]
    assert mechanical == pytest.approx(np.average(directly, weights=frame["weight"]), abs=0.01)


@pytest.mark.parametrize(
    ("stated", "meant"),
    [
        ({"transfers": "other_income"}, {"nonprop": "0 * income"}),
        ({"gssi": "income / 4"}, {"nonprop": "0.75 * income", "gssi": "income / 4"}),
        ({"state": 5}, {"state": "6 + 0 * kids"}),
        ({"age": "age + 30", "spouse_age": "spouse_age"}, {"page": "age + 30"}),
    ],
)
def test_each_income_is_taxed_once(frame, stated, meant):
    inputs = {name: frame.eval(text) for name, text in meant.items()}
    assert owed(TAXSIM | stated, frame) == pytest.approx(by_taxsim(frame, **inputs))


def test_the_engines_agree_on_the_parts_of_an_income(frame):
    data = DATA | {"capital_income": "50 * age"}
    parts = {"dividends": "20 * age", "gssi": "income / 2", "transfers": "other_income / 4"}
    same = dict(zip(("e00650", "e02400", "other_ben"), parts.values(), strict=True))
    expected = owed(TAXSIM | parts, frame, data=data)
    assert owed(TAXCALC | same, frame, data=data) == pytest.approx(expected, abs=0.01)


def test_an_input_follows_the_spouses_job():
    system = {"engine": "taxsim", "year": 2024, "married": True, "childcare": "spouse_hours"}
    tax = TaxChoice(system=system).resolve(Path())
    cases = households(60_000.0, children=1, spouse_hours=700)
    cases = cases.with_spouse(np.array([[1000], [2000]]), np.array([[40], [20]]))
    # The same pay, but 1,000 dollars more of care, of which the credit is 20%.
    assert np.diff(tax.net_income(cases).ravel()) == pytest.approx(200)


def test_benefits_on_top_stay_under_another_year_and_a_flat_tax(frame, tmp_path):
    file = write_toml(tmp_path / "benefits.toml", CHILD_BENEFIT)
    system = TAXSIM | {"transfers": "other_income"}
    sample = prepared(model(system, benefits=file), frame)
    before, after = (by_taxsim(frame, y, nonprop=0 * frame["income"]) for y in (2024, 2021))
    today, mechanical = revenue(sample, tax=system | {"year": 2021})
    assert today == mean(frame, before - 1200 * frame["kids"])
    assert mechanical == mean(frame, after - before)
    flat = 0.2 * (earnings(frame) + frame["spouse"])
    assert revenue(sample, tax={"flat": 0.2})[1] == mean(frame, flat - before)
    assert revenue(sample, tax={"without": ["child_benefit"]})[1] == mean(
        frame, 1200 * frame["kids"]
    )

    balanced = {"year": 2021, "revenue_neutral": "benefits.child_benefit.amount"}
    for tax in (balanced, {"flat": "revenue_neutral"}):
        found = simulate_at(sample, TRUTH, {"name": "x", "tax": tax}).loc["x", "all"]
        assert found["change"]["tax_revenue"] == pytest.approx(0, abs=0.01)


def test_the_report_says_what_the_system_is(frame):
    sample = prepared(model(TAXSIM | {"state_fips": "fips"}), frame)
    scenarios = [
        {"tax": {"year": 2021}},
        {"tax": {"engine": "taxsim", "year": 2024, "married": True}},
    ]
    found = sample.simulate(pd.DataFrame([TRUTH]), scenarios, Path(), assess=True).simulation
    assert "state income tax and payroll tax of 2024 (TAXSIM)" in found.budget.note
    typical = frame.quantile([0.5], numeric_only=True, interpolation="lower").assign(hours=0)
    gross = (typical["spouse"] + typical["income"]).item()
    taxes = by_taxsim(typical, state=typical["fips"]).item()
    assert found.budget.line.y[0] == pytest.approx(gross - taxes)
    assert f"taxsim-py {taxsim_py.__version__}" in " ".join(sample.rows.audit.notes)
    another_year, whole = (" ".join(record.notes) for record in found.scenarios)
    assert "tax.prices" in another_year
    assert "no longer told children_under_17, state_fips" in whole


def test_a_panel_has_each_years_law():
    frame = panels.panel(20, years=3).assign(couple=0, spouse=0.0, young=lambda f: f["kids"])
    by_period = {y: {"engine": "taxsim", "year": y, "married": False} for y in (2001, 2002, 2003)}
    for system in (by_period, {"engine": "taxsim", "year": "year", "married": False}):
        stated = panels.study(data={"children": "kids"}, tax={"system": system})
        sample = prepared(stated, frame)
        net = Incomes(sample.population, sample.offers).net()[:, panels.NAMES.index("ward_full")]
        for year, rows in frame.assign(hours=1900, wage=frame["offer"]).groupby("year"):
            gross = earnings(rows) + rows["income"]
            assert net[rows.index] == pytest.approx(gross - by_taxsim(rows, year))


@pytest.mark.parametrize(
    ("system", "message"),
    [
        ("taxsim", "An engine needs a table"),
        (TAXSIM | {"engine": "taxism"}, "Did you mean 'taxsim'"),
        ({"engine": "taxsim", "married": True}, "tax.system.year: This key is required"),
        ({"engine": "taxsim", "year": 2024}, "who files jointly"),
        (TAXSIM | {"dividend": "income"}, "no input 'dividend'. Did you mean 'dividends'"),
        (TAXSIM | {"dep17": "young"}, "are one input"),
        (TAXSIM | {"year": 2090}, "has the law from 1960"),
        (TAXSIM | {"married": False}, "not a joint one"),
        (TAXSIM | {"married": "couple + 1"}, "neither true nor false"),
        (TAXSIM | {"children_under_17": "kids + 1"}, "more than data.children"),
        (TAXSIM | {"state": "fips"}, "differ from FIPS"),
        (TAXSIM | {"state_fips": 3}, "no state's code"),
        (TAXSIM | {"state_fips": 6, "year": 1975}, "start in 1977"),
        (TAXSIM | {"dividends": "income"}, "dividends is more than capital_income"),
        (TAXSIM | {"reform": {"CTC_c": 1}}, "no parameters to change"),
        (TAXCALC | {"state": 5}, 'use "taxsim"'),
        (TAXCALC | {"reform": {"CTC_cc": 1}}, "Did you mean 'CTC_c'"),
        (TAXCALC | {"reform": {"CTC_c": {2030: 1}}}, "starts after 2024"),
        (TAXCALC | {"reform": {"STD": 10}}, "refuses it: STD is an array"),
        (TAXCALC | {"reform": {"eitc_claim_prob_scale": 1}}, "position in the table"),
        (TAXCALC | {"reform": "arpa.json"}, "Did you mean 'ARPA.json'"),
    ],
)
def test_a_faulty_engine_is_refused(frame, system, message):
    with pytest.raises(InputError, match=message):
        prepared(model(system), frame)


def test_pay_in_thousands_of_dollars_is_doubted(frame):
    small = frame.assign(**{name: frame[name] / 1000 for name in ("wage", "offer", "income")})
    assert "is in dollars a year" in prepared(model(TAXSIM), small).rows.audit.brief()


@pytest.mark.parametrize(("engine", "module"), [("taxsim", "taxsim_py"), ("taxcalc", "taxcalc")])
def test_a_missing_extra_gets_its_command(monkeypatch, engine, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install '\.\[{engine}\]'"):
        TaxChoice(system={"engine": engine, **US}).resolve(Path())


def test_a_saved_run_needs_no_engine_to_open(frame, tmp_path, monkeypatch, capsys, undrawn):
    source, run = tmp_path / "source", tmp_path / "run"
    source.mkdir()
    frame.to_csv(tmp_path / "people.csv")
    write_toml(source / "benefits.toml", CHILD_BENEFIT)
    (source / "reform.json").write_text('{"CTC_c": {"2024": 3000}, "UBI_21": {"2023": 500}}')
    values = model(TAXSIM, benefits="benefits.toml")._definition.spec.stated()
    values["data"]["file"] = "../people.csv"
    values["scenario"] = [{"name": "x", "tax": TAXCALC | {"reform": "reform.json"}}]
    values["report"] = {"draws": 10}
    file = write_toml(source / "study.toml", values)
    effects = load_study(file).fit(draws=20, tune=30, chains=1, out=run).effects
    shutil.rmtree(source)

    manifest = json.loads((run / "manifest.json").read_text())
    assert manifest["versions"]["taxsim-py"] == taxsim_py.__version__
    assert manifest["versions"]["taxcalc"] == taxcalc.__version__
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "taxsim_py", None)
        pd.testing.assert_frame_equal(load_fit(run).effects, effects)
        with pytest.raises(InputError, match="pip install"):
            load_fit(run).simulate(wages=1.1)

    manifest["versions"]["taxsim-py"] = "0.1"
    (run / "manifest.json").write_text(json.dumps(manifest))
    capsys.readouterr()
    pd.testing.assert_frame_equal(load_fit(run).simulate(), effects)
    assert f"taxsim-py 0.1, and {taxsim_py.__version__} is installed" in capsys.readouterr().err


def test_an_engines_prices_are_not_applied_on_top_of_uprating(frame):
    fit = model(TAXSIM | {"prices": 1.2}).fit(frame, draws=10, tune=20, chains=1)
    with pytest.raises(InputError, match=r"prices = 1\.2.*State it anew"):
        fit.on_population(frame, uprate=1.25)
    assert fit.on_population(frame, uprate=1.25, tax={"system": {"prices": 1}})
