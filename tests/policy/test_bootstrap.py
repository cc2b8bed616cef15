"""Replicate weights, and the sampling error that they give to effects."""

import numpy as np
import pandas as pd
import pytest
import support
from inside import prepared

from bayeswork.core.spec import Data
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import read_design
from bayeswork.policy.bootstrap import Bootstrap
from bayeswork.policy.effects import effects
from models import NAMES, model

SIZE, DRAWS = 600, 4000


def survey():
    rng, k = np.random.default_rng(0), np.arange(SIZE)
    frame = pd.DataFrame({"village": k // 5, "weight": rng.lognormal(0, 0.6, SIZE)})
    frame["y"] = rng.normal(2 + k // 150) + rng.normal(size=SIZE // 5)[frame["village"]]
    return frame.assign(region=k // 150, pair=k // 10, half=k // 5 % 2, copies=1 + k % 4)


def variance_by_hand(frame, stratum, psu):
    totals = (frame["weight"] * frame["y"]).groupby([stratum, psu]).sum().groupby(level=0)
    return (totals.var() * totals.size()).sum()


@pytest.mark.parametrize(
    ("stratum", "psu", "keep"),
    [
        (None, None, "1"),
        ("region", None, "1"),
        (None, "village", "1"),
        ("region", "village", "1"),
        ("pair", "half", "1"),
        ("region", "village", "village % 3 == 0"),
        (None, None, "village % 3 == 0"),
    ],
)
def test_a_total_gets_its_design_variance(stratum, psu, keep):
    frame = survey()
    rows = Rows(frame, "a survey")
    rows.keep(keep, "data.keep")
    people = np.arange(len(rows))
    design = read_design(rows, Data(weight="weight", psu=psu, stratum=stratum), people)
    amounts = (rows.frame["weight"] * rows.frame["y"]).to_numpy()
    domain = frame.assign(y=frame["y"] * frame.index.isin(rows.frame.index))
    each = frame.index.to_series()
    expected = variance_by_hand(
        domain, frame[stratum] if stratum else 0 * each, frame[psu] if psu else each
    )
    assert design.covariance(design.totals(amounts)[:, None]).item() == pytest.approx(expected)
    totals = Bootstrap(design, DRAWS, 1).factors(np.arange(DRAWS), people) @ amounts
    # Two PSUs can do no more than give one all the weight, so there is no room for widening.
    widening = 1 if psu == "half" else design.widening
    assert totals.std() == pytest.approx(widening * np.sqrt(expected), rel=0.04)
    assert totals.mean() == pytest.approx(amounts.sum(), abs=4 * totals.std() / np.sqrt(DRAWS))


def test_a_frequency_is_so_many_people():
    frame, people = survey(), np.arange(SIZE)
    count = frame["copies"].to_numpy(dtype=float)
    design = read_design(Rows(frame, "a table"), Data(), people, count)
    totals = Bootstrap(design, DRAWS, 1).factors(np.arange(DRAWS), people) @ (count * frame["y"])
    each = frame["y"].repeat(frame["copies"])
    assert totals.std() == pytest.approx(each.std() * np.sqrt(len(each)), rel=0.04)


@pytest.mark.long
def test_a_register_gets_replicates_that_are_independent_enough():
    size = 200_000
    y = np.sort(np.random.default_rng(0).normal(size=size))
    design = read_design(Rows(pd.DataFrame({"y": y}), "a register"), Data(), np.arange(size))
    bootstrap = Bootstrap(design, 400, 1)
    means = np.array([bootstrap.factors(np.array([k]), np.arange(size))[0] @ y for k in range(400)])
    assert means.std() / size == pytest.approx(size**-0.5, rel=0.12)
    lagged = [np.corrcoef(means[lag:], means[:-lag])[0, 1] for lag in range(1, 40)]
    assert np.abs(lagged).max() < 0.2


@pytest.mark.parametrize(("baseline", "draws"), [("observed", 1000), ("predicted", 50)])
def test_a_costing_has_the_error_of_a_weighted_total(baseline, draws):
    frame = support.modelled_people(400)
    study = support.study(data={"weight": "weight"}, simulation={"baseline": baseline})
    tax = {"name": "x", "tax": {"flat": 0.2}}
    found = support.simulate_at(prepared(study, frame), [support.TRUTH] * draws, tax).loc[
        "x", "all"
    ]
    width = (found["change_upper"] - found["change_lower"]) / 3.92
    if baseline == "observed":
        owed = 0.2 * frame["hours"] * frame["wage"].fillna(0)
        mean = np.average(owed, weights=frame["weight"])
        error = np.linalg.norm(frame["weight"] * (owed - mean)) / frame["weight"].sum()
        assert found["change"]["tax_revenue_mechanical"] == pytest.approx(mean)
        assert width["tax_revenue_mechanical"] == pytest.approx(error, rel=0.08)
    relative = width / found["change"]
    assert relative["total_tax_revenue"] > relative["tax_revenue"] > 0.005
    assert width["gini"] > 0
    assert width["poverty_rate"] > 0


def test_a_neutral_rate_is_solved_again_in_each_replicate():
    taxed = support.study(tax={"system": "us_1975"})
    sample, tax = prepared(taxed, support.modelled_people(200)), {"flat": "revenue_neutral"}
    found = support.simulate_at(sample, [support.TRUTH] * 50, {"name": "x", "tax": tax})
    ends = found.loc["x", "all"][["change_lower", "change_upper"]]
    assert ends.loc["tax_revenue"].abs().max() < 1e-3
    assert np.ptp(ends.loc["flat_rate"]) > 0.005


@pytest.fixture(scope="module", params=NAMES)
def simulated(request):
    """At one set of parameters, as a sample and as a census."""
    case = model(request.param)
    values = case.study.mode(case.frame).parameters["estimate"].to_dict()
    scenarios = [{"name": "reform", **case.reform}, {"name": "none", **case.no_reform}]
    found = []
    for census in (False, True):
        sample = prepared(case.study.replace(data={"census": census}), case.frame)
        draws = pd.DataFrame([values] * 40)
        found.append(
            sample.simulate(draws, scenarios, case.study._definition.folder, assess=False).effects
        )
    return found


def test_sampling_error_widens_the_intervals_and_leaves_the_points(simulated):
    sample, census = (effects(contrasts, 0.95) for contrasts in simulated)
    both = census.merge(sample, on=["scenario", "outcome", "group"], suffixes=("", "_sample"))
    for point in ("baseline", "change", "percent"):
        np.testing.assert_allclose(both[f"{point}_sample"], both[point], rtol=1e-9, atol=1e-9)
    moved = both.query("scenario == 'reform' and abs(change) > 1e-6")
    widths = (moved[f"change_upper{own}"] - moved[f"change_lower{own}"] for own in ("", "_sample"))
    in_census, in_sample = ((width / moved["change"].abs()).mean() for width in widths)
    assert in_sample > in_census
    assert not sample.query("scenario == 'none'").filter(like="change").fillna(0).any(axis=None)


def test_the_draws_that_a_user_gets_have_the_tables_mean(simulated):
    for contrast in simulated[0]:
        for name, values in contrast.reformed.items():
            np.testing.assert_allclose(
                values.mean(axis=0), contrast.own.reformed[name].mean(axis=0), atol=1e-7
            )


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_sure_rise_in_one_cluster_keeps_its_sign(seed):
    frame = support.modelled_people(300).assign(town=np.arange(300) % 30)
    design = {"weight": "weight", "psu": "town", "stratum": "floor(town / 2)"}
    study = support.study(data=design, sampler={"seed": seed}, report={"by": ["town"]})
    rise = {"name": "x", "wages": 1.1, "where": "town == 1"}
    found = support.simulate_at(prepared(study, frame), [support.TRUTH] * 100, rise).loc["x"]
    assert found.loc[("all", "earnings"), "change_lower"] > 0
    total, mean = (found.loc[("town=1", name)] for name in ("total_hours", "hours"))
    ends = ["percent_lower", "percent_upper"]
    assert total[ends].to_numpy() == pytest.approx(mean[ends].to_numpy(), rel=0.01)
