"""Several runs in one costing, against one run of everyone and against sums over the rows."""

import numpy as np
import pandas as pd
import pytest
from support import SAVED, call, modelled_people, study, write_toml

import bayeswork
from bayeswork import InputError, combine

TAX = {"taxes": {"income": {"on": ["earnings"], "rates": [0.2]}}}
DEARER = {"name": "dearer", "tax": {"change": {"taxes": {"income": {"rates": [0.3]}}}}}
GRANT = {"benefits": {"grant": {"amount": "1500 * kids"}}}
HALVES = {"parents": "kids > 0", "others": "kids == 0"}
BRIEF = {"draws": 20, "tune": 40, "chains": 1}
LONG = BRIEF | {"draws": 1500}


@pytest.fixture(scope="module")
def frame():
    """The wages of a village move together, and each has parents and others."""
    frame = modelled_people(301).drop(columns="synthetic")
    village = frame["offer"].rank(method="first") // 10
    return frame.assign(wage=frame["offer"].where(frame["hours"] > 0), village=village)


@pytest.fixture(scope="module")
def plain():
    return study(
        data={"weight": "weight", "children": "kids"},
        wages={"mean": None, "given": "offer"},
        utility={"increasing": True, "consumption_exponent": 0.5, "leisure_exponent": -1},
        priors={"consumption[Intercept]": {"mean": 3, "sd": 0.5, "lower": 0}},
        tax={"change": TAX},
        welfare={"equivalence": "sqrt(1 + kids)"},
        report={"draws": 12, "by": ["age > 40"]},
        scenario=[DEARER],
    )


@pytest.fixture(scope="module")
def fit(plain, frame):
    return plain.fit(frame, **LONG)


def halves(fit, frame, scenarios=None, data=None, **changes):
    return {
        name: fit.on_population(frame, scenarios, data={"keep": keep, **(data or {})}, **changes)
        for name, keep in HALVES.items()
    }


def indexed(effects):
    return effects.set_index(["outcome", "group"]).sort_index()


def width(row):
    return row["change_upper"] - row["change_lower"]


def texts(costing):
    return " ".join(costing.diagnostics.query("name == 'The runs add up'")["text"])


@pytest.mark.parametrize(
    "tax",
    [
        DEARER["tax"],
        {"change": GRANT, "revenue_neutral": "taxes.income.rates"},
        {"change": GRANT, "flat": "revenue_neutral"},
    ],
)
def test_two_halves_give_the_result_of_the_whole(fit, frame, tax):
    whole = indexed(fit.simulate(name="s", tax=tax))
    found = indexed(combine(halves(fit, frame), {"name": "s", "tax": tax}).effects)
    shared = whole.index.intersection(found.index)
    outcomes = set(shared.get_level_values("outcome"))
    assert {"total_tax_revenue", "total_workers", "gini", "poverty_rate", "winners"} < outcomes
    assert ("poverty_rate", "net_income_decile=3") in shared
    assert ("total_hours", "age > 40=1") in shared
    for outcome in outcomes:
        own, expected = (table.loc[shared].loc[outcome] for table in (found, whole))
        # The Gini coefficient comes from bands, which are not quite the same.
        precision = 1e-5 if outcome == "gini" else 1e-9
        np.testing.assert_allclose(own["baseline"], expected["baseline"], precision)
        # A neutral rate is interpolated, and gains are integrated over each run's own points.
        is_exact = tax is DEARER["tax"] and outcome not in ("equivalent_variation", "mvpf", "gini")
        size = max(expected["change"].abs().max(), 1e-3 * expected.loc["all", "baseline"])
        error = (own["change"] - expected["change"]).abs().max()
        # In a small group these move in steps with the rate, which interpolation rounds off.
        if outcome in ("winners", "losers", "poverty_rate") and not is_exact:
            error = abs(own.loc["all", "change"] - expected.loc["all", "change"])
        assert error <= (1e-9 if is_exact else 5e-3) * size, outcome


def test_revenue_is_neutral_over_all_the_runs_and_not_in_each(fit, frame):
    tax = {"change": GRANT, "revenue_neutral": "taxes.income.rates"}
    costing = combine(halves(fit, frame), {"tax": tax})
    revenue = indexed(costing.effects).loc["total_tax_revenue"]
    assert revenue.loc["all", ["change", "change_lower", "change_upper"]].abs().max() < 1e-6
    assert (
        revenue.loc["run=parents", "change_upper"] < 0 < revenue.loc["run=others", "change_lower"]
    )
    assert "The rate of the income becomes" in repr(costing)


def test_totals_add_up_and_equal_sums_over_the_rows(plain, frame):
    fits = {
        name: plain.replace(data={"keep": keep}, utility={"leisure": "1"}).fit(frame, **BRIEF)
        for name, keep in HALVES.items()
    }
    found = indexed(combine(fits).effects)[["baseline", "change"]]
    for outcome in ("total_tax_revenue", "total_workers", "total_hours", "households"):
        rows = found.loc[outcome]
        for kind in ("run=", "net_income_decile=", "age > 40="):
            parts = rows[rows.index.str.startswith(kind)].sum()
            np.testing.assert_allclose(parts, rows.loc["all"], rtol=1e-12)
    for name, own in fits.items():
        alone = indexed(own.effects).loc[("total_tax_revenue", "all"), ["baseline", "change"]]
        np.testing.assert_allclose(found.loc["total_tax_revenue", f"run={name}"], list(alone), 1e-9)

    earnings, weight = frame["hours"] * frame["offer"], frame["weight"]
    income = (0.8 * earnings + frame["income"]) / np.sqrt(1 + frame["kids"])
    median = np.quantile(income, 0.5, weights=weight, method="inverted_cdf")
    poor = np.average(income < 0.6 * median, weights=weight)
    assert found.loc[("poverty_rate", "all"), "baseline"] == pytest.approx(poor)
    mechanical = found.loc[("total_tax_revenue_mechanical", "all"), "change"]
    assert mechanical == pytest.approx(0.1 * earnings @ weight)
    ordered = weight[income.sort_values().index]
    top = ordered.index[ordered.cumsum() - ordered / 2 >= 0.9 * weight.sum()]
    revenue = found.loc[("total_tax_revenue", "net_income_decile=10"), "baseline"]
    assert revenue == pytest.approx(0.2 * earnings[top] @ weight[top])


def test_a_run_counts_by_its_weights_whatever_its_baseline(fit, frame):
    fits = halves(fit, frame) | {
        "parents": halves(fit, frame, simulation={"baseline": "predicted"})["parents"]
    }
    found = indexed(combine(fits).effects)
    runs = [f"run={name}" for name in fits]
    poor, households = (found.loc[name, "baseline"] for name in ("poverty_rate", "households"))
    assert poor["all"] == pytest.approx(np.average(poor[runs], weights=households[runs]))
    assert households["run=parents"] == frame.query("kids > 0")["weight"].sum()


@pytest.mark.parametrize("is_one_survey", [True, False])
def test_sampling_error_is_that_of_the_design(fit, frame, is_one_survey):
    """The mechanical effect has no other error."""
    frame = frame.assign(weight=1 + frame["village"] % 5 * 3)
    cost = 0.02 * frame["hours"] * frame["offer"] * frame["weight"]
    by_village = cost.groupby([frame["village"], frame["kids"] > 0]).sum().unstack(fill_value=0)
    together, apart = np.sqrt(31 * np.array([by_village.sum(axis=1).var(), by_village.var().sum()]))
    assert together > 1.2 * apart
    keys = {"data": {"psu": "village"}, "report": {"draws": 1500}}
    fits = halves(fit, frame, **keys)
    if not is_one_survey:
        fits["others"] = halves(fit, frame[::-1], **keys)["others"]
    row = indexed(combine(fits, {"wages": 1.1}).effects).loc["total_tax_revenue_mechanical", "all"]
    # Student's t on 30 degrees of freedom; 1,500 replicates give a width to about 3%.
    expected = 2 * 2.04 * (together if is_one_survey else apart)
    assert width(row) == pytest.approx(expected, rel=0.1)


def test_the_errors_of_two_fits_are_independent_and_those_of_one_are_not(plain, fit, frame):
    """Fits of nearly the same rows with one seed have nearly the same draws."""
    twin = plain.fit(frame.assign(income=frame["income"] * (1 + 1e-9)), **LONG)
    keys, pay = {"data": {"census": True}, "report": {"draws": 1500}}, {"wages": 1.1}
    here, there = frame, frame.assign(income=frame["income"] + 1)[::-1]
    for other, expected in ((fit, 2), (twin, np.sqrt(2))):
        fits = {"a": fit.on_population(here, **keys), "b": other.on_population(there, **keys)}
        hours = indexed(combine(fits, pay).effects).loc["total_hours"]
        ratio = width(hours.loc["all"]) / width(hours.loc["run=a"])
        assert ratio == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": {"keep": "kids < 2"}}, r"share \d+ rows"),
        ({"data": {"keep": "kids == 0", "psu": "village"}}, "differ in data.psu"),
        ({"data": {"keep": "kids == 0", "weight": None}}, "data.weight"),
        ({"report": {"currency": "euros"}}, "report.currency"),
        ({"welfare": {"poverty_line": 9000}}, "poverty_line"),
        ({"welfare": {"equivalence": "1"}}, "welfare.equivalence"),
        ({"uprate": 1000}, "over 20 times"),
        ({"scenario": [{"name": "other", "wages": 1.1}]}, "nothing to add up"),
        ({"scenario": [DEARER | {"wages": 1.1}]}, "differs between the runs in wages"),
        ({"scenario": [{"name": "dearer", "tax": {"change": GRANT}}]}, "differs between the runs"),
    ],
)
def test_what_does_not_add_is_refused(fit, frame, changes, message):
    other = fit.on_population(frame, **{"data": {"keep": "kids == 0"}} | changes)
    with pytest.raises(InputError, match=message):
        combine([halves(fit, frame)["parents"], other])


def test_other_refusals(fit):
    with pytest.raises(InputError, match="at least two"):
        combine([fit])
    with pytest.raises(InputError, match="no households to cost"):
        combine([fit, SAVED / "format-1-multistate"])


def test_what_may_not_add_draws_a_caution(fit, frame):
    fits = halves(fit, frame)
    assert texts(combine(fits)) == ""
    twice = fit.on_population(frame.query("kids > 1"), [DEARER, {"name": "pay", "wages": 1.1}])
    found = texts(combine([fits["parents"], twice]))
    assert "100% of the rows" in found
    assert "Left out: 'pay'" in found

    def rate(value):
        return {"change": {"taxes": {"income": {"rates": [value]}}}}

    reform = {"name": "dearer", "tax": rate(0.25)}
    fits["others"] = halves(fit, frame, reform, tax=rate(0.1))["others"]
    assert "check that it is one reform" in texts(combine(fits))


def test_the_command(plain, frame, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("fitted.csv", index=False)
    frame.assign(weight=1e4 * frame["weight"]).to_csv("nation.csv", index=False)
    for name, keep in {"parents": "kids > 0", "others": "kids == 0 and age > 30"}.items():
        keys = {
            "data": {"file": tmp_path / "fitted.csv", "keep": keep},
            "utility": {"leisure": "1"},
        }
        own = plain.replace(**keys, report={"currency": "dollars", "by": []}, scenario=[])
        own.fit(**BRIEF).save(name)
    write_toml(tmp_path / "reform.toml", {"scenario": [DEARER]})
    words = ["combine", "parents", "others", "--scenarios", "reform.toml"]

    assert call(*words, "--population", "nation.csv") == 3  # so few draws fail their checks
    printed = capsys.readouterr().out
    page = (tmp_path / "runs/costing/costing.html").read_text()
    left_out = len(frame.query("kids == 0 and age <= 30"))
    for text in (printed, page):
        assert "billion dollars" in text
        assert "diagnostics failed" in text
        assert f"the totals leave out the other {left_out}" in text
    saved = pd.read_csv("runs/costing/costing.csv")
    fitted = bayeswork.combine(["parents", "others"], "reform.toml").effects
    totals = [indexed(t).loc[("total_tax_revenue", "all"), "change"] for t in (saved, fitted)]
    assert totals[0] == pytest.approx(1e4 * totals[1])
    assert call(*words, "--out", "runs/costing") == 2


def test_a_replaced_scenario_is_not_costed_as_first_stated(fit, frame):
    runs = halves(fit, frame)
    assert len(runs["parents"].effects) and len(combine(runs).effects)
    runs["parents"].add_scenarios(name="dearer", wages=1.1, replace=True)
    with pytest.raises(InputError, match="'dearer' is no longer the one"):
        combine(runs)


def test_gaps_other_money_and_missing_wages_get_cautions(fit, frame):
    gaps = frame.assign(income=frame["income"].mask(frame.index % 4 == 0)).drop(columns="wage")
    runs = {
        name: fit.on_population(gaps, data={"keep": keep}, growth=growth)
        for (name, keep), growth in zip(HALVES.items(), (1, 1.05), strict=True)
    }
    cautions = " ".join(combine(runs).diagnostics["text"])
    for words in ("totals lack them", "uprated differently", "hours but no wage", "tax.change"):
        assert words in cautions


def test_each_runs_own_wage_deciles_make_no_national_group(fit, frame):
    runs = halves(fit, frame, report={"groups": {"low": "wage_decile <= 3", "old": "age > 50"}})
    assert {"low", "old"} & set(combine(runs).effects["group"]) == {"old"}
