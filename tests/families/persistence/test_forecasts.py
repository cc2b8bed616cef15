"""Simulations of the persistence model, against the formulas applied to one person at a time."""

import numpy as np
import pandas as pd
import panels
import pytest
from inside import prepared
from panels import HOURS, NAMES, NEAR, TRUTH, WAGE_EQUATION, WAGE_TRUTH, panel, study
from scipy import stats
from support import simulate_at

SHARES = [f"share[{job}]" for job in NAMES]
WITH_NEARNESS = TRUTH | {"nearness[place]": 0.9}
TAX = {"change": {"taxes": {"tax": {"on": ["earnings"], "thresholds": [8000], "rates": [0.4]}}}}


def chances(rows, at, value, start="stationary", predicted=False, ahead=0):
    """Rows, then steps ahead, x jobs; and the matrices between them."""
    places = [*range(len(rows)), *[len(rows) - 1] * ahead]
    years = np.append(rows["year"], rows["year"].iloc[-1] + np.arange(1, ahead + 1))
    rho, phi = panels.rates(rows, at)[places], at.get("nearness[place]", 0)
    matrices = list(panels.transitions(years, value[places], rho, start, phi))
    found = [value[0] / value[0].sum() if predicted else np.equal(NAMES, rows["job"].iloc[0]) * 1.0]
    for matrix in matrices:
        found.append(found[-1] @ matrix)
    return np.array(found), matrices


def levels(effects, group, outcomes):
    table = effects.loc["x", group].loc[outcomes]
    return table["baseline"].to_numpy(), (table["baseline"] + table["change"]).to_numpy()


@pytest.mark.parametrize("near", [False, True])
@pytest.mark.parametrize("start", ["stationary", "fresh"])
def test_shares_and_moves_by_period_and_ahead(start, near):
    frame, at = panel(45, 5, seen=0.75), WITH_NEARNESS if near else TRUTH
    model = study(persistence={"start": start, **(NEAR if near else {})}, data={"weight": "weight"})
    reform = {"wages": {"clinic": 1.3}, "opportunities": {"jobs": {"full": 1.5}}}
    effects = simulate_at(
        prepared(model, frame), at, {"name": "x", **reform, "periods": [2003, 2005]}
    )

    for side in (0, 1):
        expected, flows = {}, dict.fromkeys(range(2002, 2006), 0)
        for _, rows in frame.groupby("id"):
            value, weight = panels.values(rows, at), rows["weight"].iloc[0]
            net = panels.net_incomes(rows, np.array([1, 1, 1, 1.3, 1.3]))
            reformed = panels.values(rows, at, net) * [1, 1, 1.5, 1, 1.5]
            active = rows["year"].isin([2003, 2005] * side).to_numpy()
            # The first row comes before the reform, but the steps ahead of it do not.
            value = np.vstack([value[0], np.where(active[:, None], reformed, value)[1:]])
            if len(rows) == 1 and active[0]:
                rows, value = (
                    pd.concat([rows, rows.eval("year = year + 1")]),
                    [value[0], reformed[0]],
                )
                path, matrices = chances(rows, at, np.array(value), start, ahead=199)
                rows = rows[:1]
            else:
                path, matrices = chances(rows, at, value, start, ahead=200)
            last = len(rows) - 1
            moments = {f"period={year}": t for t, year in enumerate(rows["year"])}
            moments["all"] = last
            if rows["year"].iloc[-1] in (2003, 2005):
                moments |= {"ahead=1": last + 1, "ahead=5": last + 5, "long run": -1}
            for group, t in moments.items():
                expected[group] = expected.get(group, 0) + weight * path[t]
            for t, year in enumerate(rows["year"].iloc[1:]):
                flows[year] += weight * path[t][:, None] * matrices[t]
        for group, people in expected.items():
            shares = people / people.sum()
            found = levels(effects, group, [*SHARES, "hours", "people[home]"])[side]
            assert found == pytest.approx([*shares, shares @ HOURS, people[0]], rel=1e-8), group
        for year, flow in flows.items():
            names = [f"transition[{a} -> {b}]" for a in NAMES for b in NAMES]
            found = levels(effects, f"period={year}", [*names, "arrivals[home]", "movers"])[side]
            matrix, present = flow / flow.sum(axis=1, keepdims=True), expected[f"period={year}"]
            movers = (flow.sum() - np.trace(flow)) / present.sum()
            assert found == pytest.approx([*matrix.ravel(), flow[1:, 0].sum(), movers], rel=1e-8)


@pytest.mark.parametrize("years", [[1, 2, 3], [1, 3, 7]], ids=["yearly", "gaps"])
def test_state_probabilities_against_the_utility_process(years):
    rng, size = np.random.default_rng(2), 200_000
    rows = pd.DataFrame(
        {"year": years, "age": [30, 45, 60], "kids": [2, 0, 1], "income": [9e3, 3e4, 15e3]}
    ).assign(offer=[6.0, 7, 11])
    frame = pd.concat([rows.assign(id=n, job=np.roll(NAMES, n)[:3]) for n in range(5)])
    sample = prepared(study(persistence={"start": "fresh"}), frame.reset_index())
    effects = simulate_at(sample, TRUTH, {"name": "x", "wages": 1.2, "first_job": "predicted"})
    log_v = np.log(panels.values(rows, TRUTH, panels.net_incomes(rows, 1.2)))
    utility, rho = np.full((size, len(NAMES)), -np.inf), panels.rates(rows, TRUTH)
    for row, steps in enumerate([1, *np.diff(years)]):
        for _ in range(steps):
            utility = np.maximum(utility - rho[row], log_v[row] + rng.gumbel(size=utility.shape))
        predicted = levels(effects, f"period={years[row]}", SHARES)[1]
        assert stats.chisquare(np.bincount(utility.argmax(axis=1)), size * predicted).pvalue > 1e-3


def test_a_profile_is_one_person_who_starts_in_the_stated_job():
    stated = {"age": [30, 31, 32], "kids": 2, "income": 9000, "offer": 8}
    profiles = {"nurse": {"first_job": "ward_part", **stated}}
    sample = prepared(study(), panel(40, 3))
    effects = simulate_at(sample, TRUTH, {"name": "x", "wages": 1.1, "profiles": profiles})
    rows = pd.DataFrame({"year": [1, 2, 3], "job": "ward_part", **stated})
    for side, wages in enumerate([1.0, np.array([[1], [1.1], [1.1]])]):
        net = panels.net_incomes(rows, wages)
        last = chances(rows, TRUTH, panels.values(rows, TRUTH, net))[0][-1]
        found = levels(effects, "nurse", [*SHARES, "net_income", "net_income_in[ward_full]"])[side]
        assert found == pytest.approx([*last, last @ net[-1], net[-1, 2]])


def test_the_response_builds_up_to_the_static_one():
    frame = panels.modelled(300, 2)
    effects = simulate_at(prepared(study(), frame), TRUTH, {"name": "x", "wages": 1.1})
    groups = ["period=2001", "period=2002", *(f"ahead={k}" for k in (1, 2, 5, 10)), "long run"]
    path = np.array([effects.loc[("x", group, "hours"), "change"] for group in groups])
    last = frame[frame["year"] == 2002]
    before, after = (panels.values(last, TRUTH, panels.net_incomes(last, w)) for w in (1, 1.1))
    static = np.mean(after @ HOURS / after.sum(axis=1) - before @ HOURS / before.sum(axis=1))
    assert path[0] == 0
    assert (np.diff(path) > 0).all()
    assert path[-1] == pytest.approx(static)


@pytest.fixture(scope="module")
def taxed():
    """A sample with wage equations and a tax, and draws that vary in both kinds of parameter."""
    truth = TRUTH | WAGE_TRUTH
    frame = panels.modelled(300, 3, seen=0.9, truth=truth, tax=TAX, **WAGE_EQUATION)
    sample, rng = prepared(study(tax=TAX, **WAGE_EQUATION), frame), np.random.default_rng(0)
    draws = {name: value * rng.uniform(0.9, 1.1, 5) for name, value in TRUTH.items()}
    return sample, pd.DataFrame(
        draws | sample.first_step.at(rng.standard_normal((5, sample.first_step.size)))
    )


def test_a_reform_equal_to_the_baseline_changes_nothing(taxed):
    same = {"name": "x", "wages": 1.0, "tax": TAX, "opportunities": {"jobs": {"full": 1}}}
    changes = simulate_at(*taxed, same)[["change", "change_lower", "change_upper"]]
    assert (changes.dropna() == 0).all(axis=None)
    assert changes.loc["x", "all"].notna().all(axis=None)


@pytest.mark.parametrize(
    "reform", [{"wages": 1.1}, {"tax": "none"}, {"tax": {"flat": 0.2}}, {"other_income": 2}]
)
def test_the_books_balance(taxed, reform):
    change = simulate_at(*taxed, {"name": "x", **reform}).loc["x", "all"]["change"]
    parts = change["tax_revenue_mechanical"] + change["tax_revenue_behavioural"]
    assert parts == pytest.approx(change["tax_revenue"])
    assert change[SHARES].sum() == pytest.approx(0, abs=1e-12)
    if "other_income" not in reform:
        assert change["net_income"] + change["tax_revenue"] == pytest.approx(change["earnings"])


def test_a_neutral_rate_keeps_revenue_in_every_draw(taxed):
    table = simulate_at(*taxed, {"name": "x", "tax": {"flat": "revenue_neutral"}}).loc["x", "all"]
    revenue, rate = table.loc["tax_revenue"], table.loc["flat_rate"]
    assert np.abs(revenue[["change_lower", "change_upper"]]).max() < 1e-5 * revenue["baseline"]
    assert 0 < rate["change_lower"] < rate["change_upper"] < 0.4


def test_each_draw_is_simulated_at_its_own_wages(taxed):
    """Together, draws share budgets expanded around their mean; alone, each has its own."""
    sample, draws = taxed
    outcomes, reform = ["hours", "earnings", "tax_revenue"], {"name": "x", "wages": 1.01}
    together = simulate_at(sample, draws, reform).loc["x", "all"].loc[outcomes]
    alone = sum(simulate_at(sample, draws[k : k + 1], reform).loc["x", "all"] for k in range(5)) / 5
    for column in ("baseline", "change"):
        assert list(together[column]) == pytest.approx(list(alone[column][outcomes]), rel=1e-3)


def test_an_elasticity_is_the_effect_of_one_percent(taxed):
    effects, slopes = simulate_at(*taxed, {"name": "x", "wages": {"ward": 1.01}}, assess=True)
    found = slopes.loc["wages[ward]", "all"]["elasticity"]
    assert found["share[ward]"] == pytest.approx(effects.loc["x", "all"]["percent"]["share[ward]"])
    assert found["share[ward]"] > 0 > found["share[clinic]"]


def test_taxes_fall_on_money_of_the_day_and_results_are_in_fixed_prices():
    frame = panel(30, 2)
    schedule = {"2001": "none", "2002": "norway_1999"}
    data = {"deflator": {"2001": 1, "2002": 1.25}, "side_earnings": "2000 * kids"}
    model = study(tax={"system": schedule}, data=data | {"spouse_earnings": "300000"})
    frame["offer"] = 150.0
    effects = simulate_at(prepared(model, frame), TRUTH, {"name": "x"}).loc["x"]["baseline"]
    for year, rows in frame.groupby("year"):
        own = 150 * 1900 + 2000 * rows["kids"]
        tax = 0 if year == 2001 else 0.493 * (own + 300000) - 2 * 53465
        net = (own + 300000 + rows["income"] - tax).mean() / data["deflator"][str(year)]
        assert effects[f"period={year}", "net_income_in[ward_full]"] == pytest.approx(net)


def test_without_taxes_there_is_no_revenue():
    sample = prepared(study(**WAGE_EQUATION), panel())
    revenue = simulate_at(sample, TRUTH, {"name": "x", "wages": 1.1}).xs("tax_revenue", level=2)
    assert (revenue[["baseline", "change", "percent"]] == 0).all(axis=None)


def test_people_who_leave_the_panel_do_not_make_a_passing_reform_last():
    frame = panel(80, 5, seen=0.7)
    passing = {"name": "x", "tax": {"flat": 0.3}, "periods": [2003]}
    effects = simulate_at(prepared(study(), frame), TRUTH, passing)["change"]
    assert effects["x", "period=2003", "share[home]"] != 0
    assert effects["x", "long run", "share[home]"] == pytest.approx(0, abs=1e-12)
    assert [effects["x", f"period={year}", "flat_rate"] for year in (2002, 2003)] == [0, 0.3]
