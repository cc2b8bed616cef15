from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import reference_figures

from bayeswork import InputError
from bayeswork.budgets.choice import TaxChoice
from bayeswork.budgets.households import Households
from bayeswork.data.rows import Rows

ANYONE = {"other_income": 0, "spouse_earnings": 0, "capital_income": 0, "children": 0}


def households(earnings, **columns):
    frame = pd.DataFrame({"earnings": np.atleast_1d(earnings), **ANYONE, **columns})
    fixed = {name: frame[name].to_numpy(float) for name in ANYONE}
    person = np.arange(len(frame))
    return Households(Rows(frame, "test"), fixed, person, {}).at(person, 1, frame["earnings"])


def system(name=None, folder=Path(), **keys):
    return TaxChoice(system=name, **keys).resolve(folder)


def owed(tax, earnings, **columns):
    cases = households(earnings, **columns)
    return cases.total() - tax.net_income(cases)


def one_tax(**keys):
    return system(change={"taxes": {"tax": {"on": ["earnings"], **keys}}})


def test_us_1975_by_hand():
    # 12,000 less a deduction of 1,920 and four exemptions leaves 7,080.
    income_tax = 140 + 150 + 160 + 170 + 0.19 * 3080 - 4 * 30
    found = owed(system("us_1975"), 2000, other_income=10000, children=2)
    assert found == pytest.approx(income_tax + 0.0585 * 2000)


def test_us_1975_pays_the_earned_income_credit_to_parents_only():
    tax = system("us_1975", without=["payroll_tax"])
    assert owed(tax, [1000, 4000], children=1) == pytest.approx([-100, -400])
    assert owed(tax, [6000, 8000], children=4) == pytest.approx([-200, 140 + 0.15 * 600 - 180])
    assert owed(tax, 1000) == 0


def test_us_1975_against_the_schedule_written_in_r():
    cases = pd.DataFrame(reference_figures("job_choice")["us_1975"])
    found = owed(system("us_1975"), cases["earnings"], children=cases["children"])
    assert found == pytest.approx(cases["tax"].to_numpy(), abs=0.01)


@pytest.mark.parametrize(
    ("income", "couple", "alone"),
    [
        (100000, 0.302 * 100000 - 6328, 0.302 * 100000 - 12656),
        (200000, 0.358 * 200000 - 14196, 0.358 * 200000 - 20524),
        (260000, 0.495 * 260000 - 43889, 0.453 * 260000 - 44464),
        (400000, 0.495 * 400000 - 43889, 0.495 * 400000 - 55510),
    ],
)
def test_norway_1994_against_the_printed_formulas(income, couple, alone):
    tax = system("norway_1994")
    assert owed(tax, income, spouse_earnings=income) == pytest.approx(2 * couple, abs=2)
    assert owed(tax, 0, spouse_earnings=income) == pytest.approx(alone, abs=1)


def test_a_flat_tax_keeps_capital_tax_and_child_allowances():
    cases = households(100000, spouse_earnings=200000, capital_income=10000, children=7)
    net, base = system("norway_1994").flat_parts(cases)
    assert (net, base) == pytest.approx((310000 - 2800 + 60084, 300000))


def test_a_flat_tax_falls_on_all_that_the_replaced_taxes_did():
    net, base = system("us_1975").flat_parts(households(1000, other_income=2000, children=2))
    assert (net, base) == (3000, 3000)


def test_a_notch_starts_above_its_threshold():
    tax = one_tax(thresholds=[0, 1000], rates=[0.1, 1.0], jumps=[0, 50])
    assert owed(tax, [0, 1000, 1001, 3000]) == pytest.approx([0, 100, 151, 2150])


def test_joint_and_separate_filing():
    keys = {"on": ["earnings", "spouse_earnings"], "rates": [0.5], "allowance": 100, "cap": 300}
    assert owed(one_tax(**keys), 200, spouse_earnings=500) == 150
    assert owed(one_tax(**keys, filing="separate"), 200, spouse_earnings=500) == 50 + 150


def test_a_benefit_phases_out_and_may_depend_on_hours_and_columns():
    rule = {"amount": "rent / 2", "when": "hours > 0", "phase_out": {"rate": 0.5, "start": 100}}
    tax = system(change={"benefits": {"housing": rule}})
    assert owed(tax, [50, 300, 9000], rent=400) == pytest.approx([-200, -100, 0])


def test_a_loss_is_not_taxed():
    assert owed(system("us_1975"), 0, other_income=-500, children=2) == 0


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    brackets=st.dictionaries(st.integers(0, 10**5), st.floats(0, 1), min_size=1, max_size=8),
    earnings=st.floats(0, 2e5),
)
def test_brackets_equal_the_sum_of_their_slices(brackets, earnings):
    starts = sorted(brackets)
    slices = np.clip(earnings - np.array(starts), 0, np.diff([*starts, np.inf]))
    rates = [brackets[start] for start in starts]
    assert owed(one_tax(thresholds=starts, rates=rates), earnings) == pytest.approx(
        slices @ rates, abs=1e-6
    )


def test_a_file_may_extend_another(tmp_path):
    (tmp_path / "reform.toml").write_text(
        'extends = "norway_1994"\nwithout = ["child_allowance"]\n[taxes.capital_tax]\nrates = [0.5]'
    )
    assert owed(system("reform.toml", tmp_path), 0, capital_income=100, children=2) == 50


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[taxes.a]\non = ["earnings"]\nrates = [28]', "0.28 for 28%"),
        ('[taxes.a]\non = ["earnings"]\nrates = [0.1, 0.2]', "one for each threshold"),
        ('[taxes.a]\non = ["earnings"]\nrate = [0.1]', "Did you mean 'rates'"),
        ('[credits.a]\namount = 1\nagainst = "b"', "not a tax here"),
        ('[benefits.a]\namount = "open(1)"', "unknown function"),
        ('extends = "mine.toml"', "extends itself"),
        ('extends = "us_1975"\nwithout = ["payroll"]', "Did you mean 'payroll_tax'"),
    ],
)
def test_a_faulty_schedule_is_refused(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        system("mine.toml", tmp_path)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda frame: frame["earnings"].where(frame["earnings"] > 0), "infinite.*data row 0"),
        (lambda frame: 3.0, "one net income for each row"),
    ],
)
def test_a_faulty_function_is_refused(function, message):
    with pytest.raises(InputError, match=message):
        owed(system(function), [0, 10])


# Andreassen, Di Tommaso and Strøm (2012), tables A.1 to A.4: from, rate, less.
PRINTED = {
    1997: "18198 .25 4250, 24709 .078 0, 30125 .302 6748, 156500 .358 15512, 233000 .453 37647, "
    "262500 .495 48672",
    1998: "18198 .25 4250, 24709 .078 0, 31250 .302 7000, 163000 .358 16128, 248000 .453 39688, "
    "272000 .495 51112",
    1999: "21800 .25 5350, 31105 .078 0, 33291 .2992 7364, 166190 .358 17136, 269100 .493 53465",
    2006: "29600 .25 7400, 43023 .078 0, 67200 .358 18816, 93529 .2628 9912, 179706 .358 27020, "
    "394000 .448 62480, 750000 .478 84980",
}


@pytest.mark.parametrize("year", PRINTED)
def test_the_norwegian_schedules_as_printed(year):
    start, rate, less = np.array([row.split() for row in PRINTED[year].split(",")], dtype=float).T
    tax = system(f"norway_{year}")
    assert owed(tax, start[0]) == 0
    for pay in (start + 1, np.append(start[1:], 2e6)):
        assert owed(tax, pay) == pytest.approx(rate * pay - less, abs=1e-6)
        assert owed(tax, pay, spouse_earnings=pay) == pytest.approx(2 * (rate * pay - less))
