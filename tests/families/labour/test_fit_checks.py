"""Checks of fit: quiet when the model is true, and specific when it is not."""

from dataclasses import replace

import numpy as np
import pytest

from bayeswork.core.spec import Reporting
from bayeswork.families.labour.fit_checks import Cases, check_fit

SIZE = 6000
WEIGHTS = np.random.default_rng(0).integers(1, 4, SIZE).astype(float)
GROUPS = {f"band={k}": np.arange(SIZE) % 6 == k for k in range(6)}


def drawn(rng, size=SIZE):
    hours = rng.choice([0, 1000, 2000], size, p=[0.2, 0.3, 0.5])
    wage = rng.lognormal(3, 0.5, size)
    return Cases(hours, np.where(hours > 0, wage, np.nan), hours * wage, 0.3 * hours * wage)


def checked(change=lambda seen: {}, groups=GROUPS, both=lambda cases: cases):
    rng = np.random.default_rng(1)
    seen = both(drawn(rng))
    replicates = (both(drawn(rng)) for _ in range(100))
    return check_fit(replace(seen, **change(seen)), replicates, WEIGHTS, groups, Reporting())


def misses(found):
    return set(found.frame.query("is_miss == 1")[["statistic", "group"]].itertuples(False, None))


def test_the_observed_figures_are_weighted():
    seen, found = drawn(np.random.default_rng(1)), checked()
    figures = found.frame.set_index(["group", "statistic"])["observed"]["band=2"]
    rows = np.repeat(np.arange(SIZE), WEIGHTS.astype(int) * GROUPS["band=2"])
    wages = np.nanquantile(seen.wage[rows], [0.1, 0.5, 0.9], method="inverted_cdf")
    means = [v[rows].mean() for v in (seen.hours > 0, seen.hours, seen.earnings, seen.revenue)]
    assert list(figures) == pytest.approx([*means, *wages])
    assert [check.verdict for check in found.checks] == ["passed"]


def test_a_true_model_rarely_gets_a_caution_even_with_many_small_groups():
    rng, groups = np.random.default_rng(2), {f"g={k}": np.arange(300) % 15 == k for k in range(15)}
    pool, alarms = [drawn(rng, 300) for _ in range(100)], 0
    for _ in range(25):
        alarms += bool(misses(check_fit(drawn(rng, 300), pool, np.ones(300), groups, Reporting())))
    assert alarms <= 2


def test_a_miss_touches_only_what_it_bears_on():
    (check,) = checked(lambda seen: {"revenue": 1.2 * seen.revenue}).checks
    assert check.verdict == "caution"
    assert "tax revenue overall" in check.text
    assert "total_tax_revenue" in check.touches
    assert not {"hours", "earnings"} & set(check.touches)


def test_a_miss_in_one_group_is_named():
    found = checked(lambda seen: {"hours": seen.hours * np.where(GROUPS["band=3"], 1.15, 1)})
    assert misses(found) == {("hours", "band=3")}
    assert "band=3" in found.checks[0].text
    assert [row[0] for row in found.tables[1].rows] == ["Mean hours a year: band=3"]


def test_wages_that_are_too_spread_out_miss_in_the_tails():
    found = checked(lambda seen: {"wage": np.exp(3 + 1.3 * (np.log(seen.wage) - 3))}, {})
    assert misses(found) == {("wage_p10", "all"), ("wage_p90", "all")}


@pytest.mark.parametrize(("gap", "is_miss"), [(0.04, False), (0.06, True)])
def test_a_gap_must_matter_and_revenue_near_zero_is_measured_by_earnings(gap, is_miss):
    def exact(cases):
        return Cases(earnings=np.full(SIZE, 100.0), revenue=np.full(SIZE, 0.1))

    for name in ("earnings", "revenue"):
        found = checked(lambda seen, n=name: {n: getattr(seen, n) - 100 * gap}, {}, exact)
        assert bool(misses(found)) == is_miss


def test_figures_on_a_few_people_are_left_out():
    idle = drawn(np.random.default_rng(1)).hours == 0
    first = np.arange(SIZE) < 5
    found = checked(groups={"few": first, "few workers": idle | first, "no workers": idle})
    assert set(found.frame["group"]) == {"all", "no workers"}
    assert misses(found) == {
        (name, "no workers") for name in ("participation", "hours", "earnings", "tax_revenue")
    }
