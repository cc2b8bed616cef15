"""Simulated effects against brute-force draws of utilities, and against sums over the rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from pairs import HOURS, PEAKS, TIED, TRUTH, couples, modelled, study, truth_for
from scipy.special import boxcox, inv_boxcox
from scipy.stats import multivariate_normal, norm
from support import simulate_at

from bayeswork.families.couples import imputations
from bayeswork.policy.bootstrap import WeightedDraws

GRIDS = [np.array([0.0, *hours]) for hours in HOURS.values()]
VALUES = TRUTH | {name: v for name, v in TIED.items() if "tie" in name or "error" in name}
DRAWS = 40_000


def net_today(first, second, other, kids):
    return other + first + second - 0.3 * np.maximum(first + second - 9000 - 1000 * kids, 0)


def net_reformed(first, second, other, kids):
    """Separate taxation that favours the first partner, and a credit for her work."""
    owed = 0.1 * np.maximum(first - 5000, 0) + 0.55 * np.maximum(second - 5000, 0)
    return other + first + second - owed + np.minimum(0.2 * first, 900) * (kids > 0)


def as_system(net):
    return lambda f: net(f["earnings"], f["spouse_earnings"], f["other_income"], f["children"])


def sample_of(frame, baseline="observed"):
    normal = {"wages": {"errors": "normal"}}
    model = study(
        "correlated",
        partners={"wife": normal, "husband": normal},
        data={"weight": "weight"},
        tax={"system": as_system(net_today)},
        simulation={"baseline": baseline},
    )
    return prepared(model, frame)


def draw_partner(row, who, grid, is_observed, rng):
    """Draws of a partner's wage and true level, with their weights apart from the wage density."""
    mean = (
        VALUES[f"wage[{who}: Intercept]"] + VALUES[f"wage[{who}: {who}_educ]"] * row[f"{who}_educ"]
    )
    sd, z = VALUES[f"wage_sd[{who}]"], rng.standard_normal(DRAWS)
    weight, true, recorded = 1 / norm.pdf(z), np.zeros(DRAWS, dtype=int), row[f"{who}_hours"]
    hours = said = np.tile(grid, (DRAWS, 1))
    if is_observed and recorded > 0:
        edges = np.array([1e-9, 1e-9, *(grid[1:-1] + grid[2:]) / 2, 1e9])
        level, true = np.searchsorted(edges, recorded) - 1, rng.integers(1, len(grid), DRAWS)
        worked = np.where(true == level, recorded, grid[true])
        ends = (
            np.log(edges[level : level + 2, None] / grid[true]) / VALUES[f"hours_error_sd[{who}]"]
        )
        if not np.isnan(row[f"{who}_wage"]):
            z, weight = (np.log(row[f"{who}_wage"] * recorded / worked) - mean) / sd, 1.0
        weight = weight * (norm.cdf(ends[1]) - norm.cdf(ends[0]))
        stays = np.arange(len(grid)) == true[:, None]
        hours = np.where(stays, worked[:, None], grid)
        error = np.where(true == level, 0, recorded - grid[true])[:, None]
        said = np.where(stays, recorded, (grid + error) * (grid > 0))
    g = boxcox(1 - grid / 3640, VALUES[f"leisure_exponent[{who}]"])
    tie = VALUES[f"wage_tie[{who}: work]"]
    tie += VALUES[f"wage_tie[{who}: hours]"] * grid / np.median(grid[1:])
    peak = VALUES.get(f"peaks[{who}: usual]", 0) * (grid == PEAKS[who])
    leisure = (
        VALUES[f"leisure[{who}: Intercept]"] + VALUES.get(f"leisure[{who}: kids]", 0) * row["kids"]
    )
    own = leisure * g + (grid > 0) * (VALUES[f"jobs[{who}: Intercept]"] + peak + z[:, None] * tie)
    wage = np.exp(mean + sd * z)[:, None]
    return {"z": z, "weight": weight, "true": true, "g": g, "utility": own, "hours": said} | {
        "on_grid": wage * grid,
        "earned": wage * hours,
    }


def brute_force(row, is_observed, rng):
    """One couple's mean changes and their standard errors, from draws of every utility."""
    one, two = (
        draw_partner(row, w, g, is_observed, rng) for w, g in zip(HOURS, GRIDS, strict=True)
    )

    def jobs(first, second):
        return np.broadcast_arrays(first[:, :, None], second[:, None, :])

    def net(system, pay):
        return system(*jobs(one[pay], two[pay]), row["income"], row["kids"]).reshape(DRAWS, -1)

    other = sum(jobs(one["utility"], two["utility"]))
    other = (other + VALUES["joint_leisure"] * np.outer(one["g"], two["g"])).reshape(DRAWS, -1)
    other += rng.gumbel(size=other.shape)
    a, exponent = VALUES["consumption[Intercept]"], VALUES["consumption_exponent"]
    today, gain = net(net_today, "on_grid"), net(net_reformed, "earned") - net(net_today, "earned")
    before, after = (a * boxcox(y / 10000, exponent) + other for y in (today, today + gain))
    was, now = before.argmax(axis=1), after.argmax(axis=1)
    needed = np.maximum((after.max(axis=1, keepdims=True) - other) / a, -1 / exponent)
    variation = (10000 * inv_boxcox(needed, exponent) - today).min(axis=1)
    rho = VALUES["wage_correlation"]
    weight = multivariate_normal(cov=[[1, rho], [rho, 1]]).pdf(
        np.column_stack([one["z"], two["z"]])
    )
    weight *= one["weight"] * two["weight"]
    if is_observed:
        weight *= was == one["true"] * len(GRIDS[1]) + two["true"]

    def change(old, new):
        every = np.arange(DRAWS)
        return new.reshape(DRAWS, -1)[every, now] - old.reshape(DRAWS, -1)[every, was] * 1.0

    gross = sum(jobs(one["earned"], two["earned"])).reshape(DRAWS, -1) + row["income"]
    figures = {
        "tax_revenue": change(
            gross - net(net_today, "earned"), gross - net(net_reformed, "earned")
        ),
        "tax_revenue_mechanical": -gain[np.arange(DRAWS), was],
        "equivalent_variation": variation,
        "winners": variation > 1e-6,
        "losers": variation < -1e-6,
    }
    for who, hours in zip(HOURS, jobs(one["hours"], two["hours"]), strict=True):
        figures[f"hours[{who}]"] = change(hours, hours)
        figures[f"participation[{who}]"] = change(hours != 0, hours != 0)
    table, share = pd.DataFrame(figures, dtype=float), weight / weight.sum()
    return share @ table, share**2 @ (table - share @ table) ** 2


@pytest.mark.parametrize("baseline", ["observed", "predicted"])
def test_a_reform_matches_draws_of_every_utility(baseline):
    frame, rng = couples(26, seed=3), np.random.default_rng(0)
    frame.loc[frame.index[::9], "wife_wage"] = np.nan
    reform = {"name": "r", "tax": as_system(net_reformed)}
    found = simulate_at(sample_of(frame, baseline), VALUES, reform).loc["r", "all"]["change"]
    rows = [brute_force(row, baseline == "observed", rng) for _, row in frame.iterrows()]
    means, variances = (pd.DataFrame(part) for part in zip(*rows, strict=True))
    shares = (frame["weight"] / frame["weight"].sum()).to_numpy()
    expected, errors = shares @ means, np.sqrt(shares**2 @ variances)
    assert abs(expected["hours[wife]"]) > 20 * errors["hours[wife]"]
    for name, value in expected.items():
        # Beyond the error of the brute force, the simulation has that of its own imputations.
        assert found[name] == pytest.approx(value, abs=4 * errors[name] + 0.005 * abs(value)), name


def test_today_and_the_mechanical_effect_are_sums_over_the_rows():
    frame = couples(200)
    frame.loc[frame.index[::11], "husband_wage"] = 0.0  # works, and is paid nothing
    reforms = {"name": "r", "tax": as_system(net_reformed)}, {"name": "none", "wages": 1}
    found = simulate_at(sample_of(frame), VALUES, *reforms)
    pay = [(frame[f"{who}_hours"] * frame[f"{who}_wage"]).fillna(0) for who in HOURS]
    before, after = (
        sum(pay) + frame["income"] - net(*pay, frame["income"], frame["kids"])
        for net in (net_today, net_reformed)
    )
    today = {
        "tax_revenue": before,
        "earnings": sum(pay),
        "earnings[husband]": pay[1],
        "hours[wife]": frame["wife_hours"],
        "participation[husband]": frame["husband_hours"] > 0,
        "share_at_hours[wife: 1600]": frame["wife_hours"].between(1200, 2000),
    }
    whole, weights = found.loc["r", "all"], frame["weight"]
    for name, values in today.items():
        assert whole["baseline"][name] == pytest.approx(np.average(values, weights=weights)), name
    mechanical = np.average(after - before, weights=weights)
    assert whole["change"]["tax_revenue_mechanical"] == pytest.approx(mechanical, rel=1e-10)
    assert whole["baseline"]["total_tax_revenue"] == pytest.approx(weights @ before)
    workers = (frame[[f"{who}_hours" for who in HOURS]] > 0).sum(axis=1)
    assert whole["baseline"]["total_workers"] == pytest.approx(weights @ workers)
    assert (found.loc["none"]["change"] == 0).all()


def test_the_two_baselines_agree_where_the_model_is_true():
    model = study("correlated", tax={"system": "us_1975"})
    frame, rise = modelled(4000, model=model), {"name": "r", "wages": {"wife": 1.1}}
    seen, drawn = (
        simulate_at(prepared(model.replace(simulation={"baseline": b}), frame), TRUTH | TIED, rise)
        .loc["r", "all"]["change"]
        .loc[["hours[wife]", "hours[husband]", "participation[wife]"]]
        for b in ("observed", "predicted")
    )
    assert seen["hours[wife]"] > 10 > 0 > seen["hours[husband]"]
    assert seen.to_numpy() == pytest.approx(drawn.to_numpy(), rel=0.1)


def test_a_draw_far_from_the_others_is_reweighted_to_its_own_wages():
    frame, rise = couples(60), {"name": "r", "wages": 1.1}
    other = VALUES | {"wage[wife: Intercept]": 1.1, "wage_correlation": 0.2}
    other |= {"hours_error_sd[wife]": 0.3, "wage_sd[husband]": 0.4}
    for baseline in ("observed", "predicted"):
        sample = sample_of(frame, baseline)
        alone, among = (
            sample.simulate(pd.DataFrame(draws), [rise], Path(), assess=False).effects[0].own
            for draws in ([other], [VALUES] * 8 + [other])
        )
        for name in ("hours[wife]", "hours[husband]", "earnings"):
            first, second = (
                c.reformed[name][:, 0] - c.baseline[name][:, 0] for c in (alone, among)
            )
            assert second[-1] == pytest.approx(first[0], rel=0.01), (baseline, name)


def test_a_large_populations_few_imputations_carry_the_uncertainty_of_wages(monkeypatch):
    sample, rise = sample_of(modelled(1000)), {"name": "r", "wages": {"wife": 1.1}}
    other = VALUES | {"wage[wife: Intercept]": VALUES["wage[wife: Intercept]"] + 0.05}

    def moved_by_the_draw(in_all):
        monkeypatch.setattr(imputations, "_IF_OBSERVED", (in_all, *imputations._IF_OBSERVED[1:]))
        draws = pd.DataFrame([VALUES] * 3 + [other])
        found = sample.simulate(draws, [rise], Path(), assess=False).effects[0].own
        effect = (found.reformed["hours[wife]"] - found.baseline["hours[wife]"])[:, 0]
        return effect[-1] - effect[0]

    assert moved_by_the_draw(1) == pytest.approx(moved_by_the_draw(64_000), rel=0.1)


def test_scenarios_equal_the_same_change_in_the_data_or_parameters():
    frame, model = couples(60), study("joint", simulation={"baseline": "predicted"})
    sample, names = prepared(model, frame), ["hours[wife]", "hours[husband]", "net_income"]

    def levels(sample, values, **scenario):
        table = simulate_at(sample, values, {"name": "r", **scenario}).loc["r", "all"].loc[names]
        return (table["baseline"] + table["change"]).to_numpy()

    fewer = {"jobs": {"husband": 0.5}, "remove_peaks": ["wife: usual"]}
    without = {"peaks[wife: usual]": 0, "jobs[husband: Intercept]": -0.6 + np.log(0.5)}
    assert levels(sample, TRUTH, opportunities=fewer) == pytest.approx(
        levels(sample, TRUTH | without)
    )
    changes = {"kids": "kids + 1", "wife_educ": "wife_educ + 2"}
    moved = prepared(model, frame.assign(kids=frame["kids"] + 1, wife_educ=frame["wife_educ"] + 2))
    assert levels(sample, TRUTH, covariates=changes) == pytest.approx(
        levels(moved, TRUTH), rel=1e-6
    )


def test_revenue_is_kept_by_a_flat_rate_or_a_named_parameter():
    sample = prepared(study("given", tax={"system": "us_1975"}), couples(60))
    payroll = {"taxes": {"payroll_tax": {"rates": [0.03]}}}
    reforms = (
        {"name": "flat", "tax": {"flat": "revenue_neutral"}},
        {"name": "rates", "tax": {"change": payroll, "revenue_neutral": "taxes.income_tax.rates"}},
    )
    found = simulate_at(sample, truth_for(sample), *reforms)
    rate = found.loc["flat", "all"]["change"]["flat_rate"]
    stated = simulate_at(sample, truth_for(sample), {"name": "flat", "tax": {"flat": rate}})
    for table, name in ((stated, "flat"), (found, "rates")):
        whole = table.loc[name, "all"]
        assert abs(whole["change"]["tax_revenue"]) < 1e-5 * whole["baseline"]["tax_revenue"]
        assert abs(whole["change"]["hours[wife]"]) > 0.1


def test_a_schedule_reads_the_spouses_hours_in_each_job_and_not_a_column():
    frame = couples(50).assign(spouse_hours=0)
    both = {"benefits": {"both": {"amount": 500, "when": "hours > 0 and spouse_hours >= 1800"}}}
    sample = prepared(study("given"), frame)
    found = simulate_at(sample, truth_for(sample), {"name": "r", "tax": {"change": both}})
    share = ((frame["wife_hours"] > 0) & (frame["husband_hours"] >= 1800)).mean()
    change = found.loc["r", "all"]["change"]
    assert change["tax_revenue_mechanical"] == pytest.approx(-500 * share)
    assert change["share_at_hours[husband: 2200]"] > 0 > change["share_at_hours[husband: 1500]"]


def test_the_order_of_rows_changes_nothing():
    frame, reform = couples(70), {"name": "r", "tax": as_system(net_reformed)}
    first, second = (
        simulate_at(sample_of(rows), VALUES, reform) for rows in (frame, frame.iloc[::-1])
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-9)


def test_welfare_under_a_function_is_right_even_if_it_is_the_first_to_ask_for_prices():
    sample, draws = sample_of(couples(40)), pd.DataFrame([VALUES])
    reform = {"name": "r", "tax": as_system(net_reformed)}
    part = sample.part(draws, [reform], Path())
    first = part.simulator.welfare.figures(part.reforms[0], 0.0, WeightedDraws.plain(1))
    reform["tax"] = as_system(net_reformed)  # another function, whose answers are not known yet
    usual = simulate_at(sample, VALUES, reform).loc["r", "all"]["change"]
    assert first["equivalent_variation"][0, 0] == pytest.approx(usual["equivalent_variation"])
