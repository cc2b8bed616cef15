"""Contract choice against enumeration by hand, direct simulation, and the paper."""

from itertools import product
from math import comb
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from logits import GRID, LONG, PRACTICE_TASTES, contracts, integrated, logit_of
from scipy.special import softmax
from support import simulate_at

from bayeswork import InputError, load_study
from bayeswork.families.contract_choice.spec import PRACTICE
from bayeswork.inference.density import Density

POINTS = pd.DataFrame(product(*(GRID[name] for name in PRACTICE)), columns=PRACTICE)
FEASIBLE = POINTS.query("not (clinical_hours < 30 and billable > 1e5)").reset_index(drop=True)
ARRAYS = SimpleNamespace(**{name: FEASIBLE[name].to_numpy() for name in PRACTICE})  # quicker
Z, MASS = np.polynomial.hermite_e.hermegauss(31)
MASS = MASS / MASS.sum()


def incomes(row, per_diem=250):
    """Under fee-for-service and under the mixed contract, in thousands."""
    hours, fee = ARRAYS.clinical_hours + ARRAYS.other_hours, 1 + 0.02 * row.year
    n = np.minimum(np.floor(2 * hours / 3.5), 28) / 2
    share, fees = 3.5 * n / hours, fee * (ARRAYS.billable + ARRAYS.non_billable)
    mixed = 45 * n * per_diem + share * 0.3 * fee * ARRAYS.billable + (1 - share) * fees
    gross = row.far * np.array([fees, mixed])
    uncut = np.maximum(220e3, row.far * np.array([0 * n, 45 * n * per_diem]))
    return (gross - 0.75 * np.maximum(gross - uncut, 0)) / [1, 1.05, 1.1][row.year - 1] / 1000


def chances(row, income):
    """Points x nodes."""
    p, leisure = ARRAYS, 168 - ARRAYS.clinical_hours - ARRAYS.other_hours
    utility = -0.05 * p.other_hours + 0.03 * leisure - 0.01 * p.non_billable / 1000
    utility += (0.03 - 4e-5 * income - 3e-5 * leisure) * income
    taste = -0.015 + 0.005 * row.male + 0.01 * Z
    return softmax(utility[:, None] + np.outer(p.billable / 1000, taste), axis=0)


def contribution(row, rule):
    fees, mixed = incomes(row)
    held, free, better = chances(row, fees), chances(row, np.maximum(fees, mixed)), mixed > fees
    alike = (FEASIBLE[list(PRACTICE[:3])] == [getattr(row, n) for n in PRACTICE[:3]]).all(axis=1)
    true = FEASIBLE.non_billable.map(GRID["non_billable"].index).to_numpy()
    seen = GRID["non_billable"].index(row.non_billable)
    if not row.mixed:
        j = np.flatnonzero(alike & (true == seen))[0]
        return held[j] if row.year == 1 else 0.4 * held[j] + 0.6 * free[j] * (not better[j])
    paper = (alike & (true >= seen)).to_numpy()
    if rule == "lower_bound" or not (paper & better).any():
        return 0.6 * paper @ free
    recorded = [comb(k, seen) * 0.7**seen * 0.3 ** (k - seen) for k in true]
    return 0.6 * (paper * better * recorded) @ free


@pytest.fixture(scope="module")
def frame():
    return contracts().synth(people=60)


@pytest.mark.parametrize("rule", ["thinning", "lower_bound"])
def test_the_likelihood_equals_enumeration(frame, rule):
    odd = frame.query("year == 3").head(1).assign(id=99, mixed=1, clinical_hours=45, other_hours=0)
    table = pd.concat([frame, odd.assign(billable=170e3, non_billable=110e3)], ignore_index=True)
    model = contracts(choice={"recording": rule})
    expected = [
        np.log(MASS @ np.prod([contribution(row, rule) for row in rows.itertuples()], axis=0))
        for _, rows in table.groupby("id")
    ]
    assert integrated(model, table, PRACTICE_TASTES, 8) == pytest.approx(expected, abs=2e-4)
    assert "In 1 row someone is on the mixed contract although" in str(model.check(table))


@pytest.mark.parametrize("choice", [{}, {"recording": "exact"}, {"constrained": 0.25}])
def test_the_chances_of_all_that_can_be_seen_add_up_to_one(frame, choice):
    seen = pd.concat([FEASIBLE.assign(mixed=0), FEASIBLE.assign(mixed=1)], ignore_index=True)
    seen = seen.assign(id=1000 + seen.index, year=2, male=1, far=1.2)
    model, table = contracts(choice=choice), pd.concat([frame, seen], ignore_index=True)
    possible = ~prepared(model, table).regimes.unexplained[len(frame) :]
    found = np.exp(integrated(model, table, PRACTICE_TASTES, 8))[-len(seen) :]
    assert 0 < (~possible).sum() < len(FEASIBLE)
    assert found[possible].sum() == pytest.approx(1, abs=1e-4)


def test_gradients(frame):
    model = logit_of(contracts(), frame.query("id <= 20"))
    model.regrid(PRACTICE_TASTES, 0)
    for graph in (model.graph(), model.graph().joint()):
        density = Density(graph)
        point = np.random.default_rng(0).normal(0, 0.4, len(density.start))
        steps = 1e-5 * np.eye(len(point))
        differences = [(density(point + h)[0] - density(point - h)[0]) / 2e-5 for h in steps]
        assert density(point)[1] == pytest.approx(differences, abs=1e-6)


def test_with_no_reform_and_no_random_tastes_it_is_a_conditional_logit():
    before = contracts().synth(people=400).query("year == 1")
    ours = contracts(utility={"random": []}).mode(before, flat=True)
    long = pd.concat(
        FEASIBLE.assign(id=row.id, male=row.male, income=incomes(row)[0], task=1).assign(
            chosen=([getattr(row, name) for name in PRACTICE] == FEASIBLE).all(axis=1),
            alt=FEASIBLE.index,
        )
        for row in before.itertuples()
    )
    long["leisure"] = 168 - long.clinical_hours - long.other_hours
    terms = "other_hours + leisure + billable + non_billable + income + billable:male"
    utility = {"terms": f"{terms} + I(income**2) + leisure:income"}
    theirs = load_study({"model": "mixed_logit", "data": LONG, "utility": utility}).mode(
        long, flat=True
    )
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, abs=1e-6)
    income = ours.parameters.loc["taste[income]"]
    assert list(income) == pytest.approx(list(theirs.parameters.loc["taste[income]"]), rel=1e-3)


def predicted(frame, held, mandatory=False, per_diem=250, group=None):
    """Means of billable services, take-up and cost in the last year."""
    total, size = 0, 0
    for row in frame.query("year == 3").itertuples():
        fees, mixed = incomes(row, per_diem)
        on, offered = (mixed > fees) | mandatory, incomes(row)
        wants = (offered[1] > offered[0]) @ chances(row, offered.max(axis=0))
        weight = MASS * {None: 1, "mixed": wants, "fee_for_service": 1 - 0.6 * wants}[group]
        for share, income, flag in [
            (held, fees, 0 * fees),
            (1 - held, np.where(on, mixed, fees), on),
        ]:
            figures = np.array([ARRAYS.billable, flag, 1000 * income])
            total += share * figures @ chances(row, income) @ weight
        size += weight.sum()
    return total / size


def test_reforms_equal_plain_sums(frame):
    own = {"name": "own", "mixed": {"per_diem": 330}, "constrained": 0.1}
    neutral = {"name": "neutral", "mixed": {"per_diem": "cost_neutral", "billable_rate": 0.5}}
    scenarios = [own, neutral, {"name": "same"}]
    found = simulate_at(prepared(contracts(), frame), PRACTICE_TASTES, *scenarios, assess=True)[0]
    found["after"], names = found["baseline"] + found["change"], ["billable", "take_up", "cost"]
    rate = found["after"]["mandatory, cost-neutral", "all", "per_diem"]
    cases = {
        "group-free": (0.4,),
        "individually free": (0,),
        "mandatory": (0, True),
        "mandatory, cost-neutral": (0, True, rate),
        "own": (0.1, False, 330),
    }
    for (name, case), group in product(cases.items(), [None, "mixed", "fee_for_service"]):
        rows = found.loc[name, f"selection={group}" if group else "all"].loc[names]
        assert list(rows["after"]) == pytest.approx(predicted(frame, *case, group=group), rel=2e-3)
        before = predicted(frame, 0.4 if name == "own" else 1, group=group)
        assert list(rows["baseline"]) == pytest.approx(before, rel=2e-3)
    for name in ("neutral", "mandatory, cost-neutral"):
        assert found["percent"][name, "all", "cost"] == pytest.approx(0, abs=1e-4)
    assert 0 < found["after"]["neutral", "all", "per_diem"] < 250
    assert not found.loc["same", "change"].dropna().any()


def test_a_per_diem_that_cannot_be_neutral_is_told(frame):
    rich = {
        "name": "s",
        "choice": "mandatory",
        "mixed": {"per_diem": "cost_neutral", "salary": 9e5},
    }
    draws = pd.DataFrame([PRACTICE_TASTES])
    found = prepared(contracts(), frame).simulate(draws, [rich], None, assess=False)
    assert (
        "No per diem gives the same cost in 1 of 1 draw" in found.simulation.scenarios[0].notes[0]
    )


def test_elasticities_follow_slutsky(frame):
    model = contracts(elasticities={"wage": 10, "other_income": 1e4})
    found = simulate_at(prepared(model, frame), PRACTICE_TASTES, assess=True)[1]["elasticity"]
    services, hours = FEASIBLE.billable + FEASIBLE.non_billable, FEASIBLE.iloc[:, :2].sum(axis=1)

    def mean(fee=1.0, wage=1.0, other=1.0):
        income = (fee * 1.06 / 1.1 * services + wage * 450 * hours + other * 1e4).to_numpy() / 1000
        rows = frame.query("year == 3").itertuples()
        return np.mean(
            [np.array([services, hours]) @ chances(r, income) @ MASS for r in rows], axis=0
        )

    base = mean()
    richer, fee, wage = (2 * (mean(**{k: 1.5})[0] / base[0] - 1) for k in ("other", "fee", "wage"))
    expected = {"other_income": richer, "fee": fee, "wage": wage}
    expected["fee_compensated"] = fee - 1.06 / 1.1 * base[0] / 1e4 * richer
    expected["wage_compensated"] = wage - 450 * base[1] / 1e4 * richer
    assert {cause: found[cause, "all", "services"] for cause in expected} == pytest.approx(
        expected, abs=1e-3
    )


def test_synthetic_physicians_do_what_is_predicted(frame):
    drawn = contracts().synth(people=6000).query("year == 3")
    for name, expected in zip(("billable", "mixed"), predicted(drawn.head(300), 0.4), strict=False):
        assert abs(drawn[name].mean() - expected) < 4 * drawn[name].sem()


def test_equation_41_is_an_option(frame):
    sample = prepared(contracts(mixed={"weeks": 46, "non_billable_rate": 1}), frame)
    row = sample.ordered.frame.reset_index().query("year == 2 and far == 1").index[0]
    # At 20 hours, 11 half per diems in two weeks cover 19.25 hours a week.
    fees = 1.04 * (10e3 + 30e3 * (0.3 * 19.25 + 0.75) / 20)
    assert sample.mixed_income[row, 0] == pytest.approx((46 * 5.5 * 250 + fees) / 1.05)


@pytest.mark.parametrize(
    ("edit", "changes", "words"),
    [
        (lambda f: pd.concat([f, f.head(1)]), {}, "person and period are repeated"),
        (lambda f: f.assign(mixed=1), {}, "not on offer"),
        (lambda f: f.assign(clinical_hours=2000), {}, "Use the same units"),
        (lambda f: f.assign(billable=f.billable / 1000), {}, "Use the same units"),
        (lambda f: f.assign(other_hours=-1), {}, "is negative"),
        (lambda f: f.assign(clinical_hours=20), {}, "rules out"),
        (None, {"choice": {"constrained": 0}}, "rules out the contract seen"),
        (None, {"mixed": {"billable_rate": 30}}, "not as 30"),
        (None, {"mixed": {"per_diem": 0.25}}, "same money"),
        (None, {"mixed": {"per_diem": {2: 250}}}, "no figure for 3"),
        (None, {"utility": {"omit": ["leisure * incme"]}}, "Did you mean"),
        (None, {"report": {"period": 1}, "scenario": [{"mixed": {"wage": 1}}]}, "do nothing"),
    ],
)
def test_refusals(frame, edit, changes, words):
    with pytest.raises(InputError, match=words):
        contracts(**changes).check(edit(frame) if edit else frame)


def test_terms_that_the_grid_cannot_tell_apart_are_left_out(frame):
    names = prepared(contracts(utility={"omit": []}), frame).tastes.names
    assert "taste[leisure**2: male]" in names
    assert not {"taste[other_hours**2]", "taste[other_hours * leisure]"} & set(names)


def test_only_chosen_points(frame):
    few = frame.head(30)
    sample = prepared(contracts(grid={"only_chosen": True}), few)
    assert len(sample.practices) == len(few[list(PRACTICE)].drop_duplicates())


def test_the_replicas_reforms_have_the_papers_directions_and_order():
    study = load_study("quebec")
    found = simulate_at(
        prepared(study, None), study._definition.spec.synth.parameters, assess=True
    )[0]
    table = found.xs("all", level="group")["percent"].unstack("scenario")
    print(table.round(2).to_string())
    group, free, mandatory = (table[n] for n in ("group-free", "individually free", "mandatory"))
    # Clinical hours are left out: they fall by up to 1% in the paper, but not in the replica.
    signs = dict.fromkeys(["hours", "other_hours", "cost"], 1)
    signs |= dict.fromkeys(["services", "billable", "non_billable", "intensity"], -1)
    for name, sign in signs.items():
        assert 0 < sign * group[name] < min(sign * free[name], sign * mandatory[name]), name
    assert free["cost"] > mandatory["cost"]
    assert free["services"] < mandatory["services"] < table["mandatory, cost-neutral"]["services"]
    assert (table.loc["non_billable"] < table.loc["billable"]).all()


@pytest.mark.long
def test_a_fit_to_the_replica_recovers_its_parameters():
    study = load_study("quebec")
    found = study.fit().summary.set_index("parameter")
    true = pd.Series(study._definition.spec.synth.parameters)[found.index]
    errors, covered = (found["mean"] - true) / found["sd"], true.between(found.lower, found.upper)
    print(errors.abs().max(), covered.sum(), found.tail().to_string())
    assert errors.abs().max() < 3.5
    assert covered.mean() > 0.85
    assert covered["constrained"]


def test_the_mode_recovers_a_small_models_parameters():
    found = contracts(synth={"people": 600}).mode().parameters
    errors = (found["estimate"] - pd.Series(PRACTICE_TASTES)) / found["se"]
    assert errors.abs().max(skipna=False) < 3
