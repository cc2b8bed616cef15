"""Practices, take-up and cost under reforms, for one draw of the parameters at a time."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bayeswork.families.contract_choice.pay import pays_more
from bayeswork.families.contract_choice.scenarios import Planner, Reform
from bayeswork.families.contract_choice.spec import PRACTICE
from bayeswork.families.logit.kernels.expectation import expected_outcomes
from bayeswork.families.logit.kernels.layout import ChoiceSets, PackedSets, lane_index, pack_sets
from bayeswork.inference.parameters import Values

MEANS = (*PRACTICE, "take_up", "cost", "other_income", "per_diem")
_TAKE_UP, _COST = MEANS.index("take_up"), MEANS.index("cost")
_SECANT_STEPS = 6
_TOLERANCE = 1e-7  # of the relative gap in cost
_BRACKETING = np.array([20, 4, 2, 1, 0.8, 0.6, 0.4, 0.2, 0])  # times the first guess at a per diem


@dataclass(frozen=True)
class PackedBudget:
    """Every physician's choice set under one budget. Equal budgets are one object."""

    features: PackedSets
    outcomes: PackedSets  # the practice, take-up and cost, as features


class ReformBudgets(NamedTuple):
    reform: Reform  # kept, so that its `id` stays its own
    constrained: PackedBudget  # of someone held to fee-for-service
    free: PackedBudget


class Simulator:
    """The budgets of the reforms, priced once for all draws."""

    def __init__(self, planner: Planner) -> None:
        self.planner = planner
        self.lanes = lane_index(np.arange(len(planner.reported)))
        self._by_pay: dict[bytes, PackedBudget] = {}
        self._by_reform: dict[int, ReformBudgets] = {}
        practices = planner.observed.practices
        levels = [practices[name] for name in PRACTICE]
        self._shared_outcomes = np.column_stack([*levels, np.ones((len(practices), 2))])

    def prepare(self, reform: Reform, *, other_income: bool = True) -> None:
        """Prices a reform's budgets. Without `other_income`, pay is all the income there is."""
        fees = self.planner.payer.pay(reform.fee_for_service)
        constrained = self._budget(fees, np.zeros(fees.shape, dtype=bool), other_income)
        free = self._budget(*self._free_pay(reform, None), other_income)
        self._by_reform[id(reform)] = ReformBudgets(reform, constrained, free)

    def budgets(self, reform: Reform) -> ReformBudgets:
        """The budgets of a reform that has been prepared."""
        return self._by_reform[id(reform)]

    def with_per_diem(self, reform: Reform, per_diem: float) -> PackedBudget:
        """The budget of someone who is free to choose, at another per diem."""
        return self._pack(*self._free_pay(reform, per_diem), other_income=True)

    def _free_pay(self, reform: Reform, per_diem: float | None) -> tuple[np.ndarray, np.ndarray]:
        """The pay of someone not held back, and whether it is mixed: each rows x practices."""
        payer = self.planner.payer
        fees = payer.pay(reform.fee_for_service)
        mixed = payer.pay(reform.mixed, per_diem) if reform.mixed else fees
        on_mixed = pays_more(mixed, fees) | (reform.scenario.choice == "mandatory")
        on_mixed &= reform.offered[:, None]
        return np.where(on_mixed, mixed, fees), on_mixed

    def _budget(self, pay: np.ndarray, on_mixed: np.ndarray, other_income: bool) -> PackedBudget:
        key = pay.tobytes() + on_mixed.tobytes() + bytes([other_income])
        if key not in self._by_pay:
            self._by_pay[key] = self._pack(pay, on_mixed, other_income)
        return self._by_pay[key]

    def _pack(self, pay: np.ndarray, on_mixed: np.ndarray, other_income: bool) -> PackedBudget:
        income = pay + self.planner.payer.other_income if other_income else pay
        sets = self.planner.observed.utility.choice_sets(income)
        outcomes = ChoiceSets(
            shared=self._shared_outcomes,
            attribute_column=np.array([-1] * len(PRACTICE) + [0, 1]),
            attributes=np.column_stack([on_mixed.ravel(), pay.ravel()]),
            size=sets.size,
        )
        return PackedBudget(pack_sets(sets, self.lanes), pack_sets(outcomes, self.lanes))


class DrawPredictor:
    """Predictions at one draw. `tastes` is rows of lanes x nodes x features x WIDTH."""

    def __init__(self, simulator: Simulator, values: Values, tastes: np.ndarray) -> None:
        self._simulator = simulator
        self._planner = simulator.planner
        self._tastes = tastes
        self._constrained = simulator.planner.observed.constrained(values)
        self._by_budget: dict[int, np.ndarray] = {}

    def group_weights(self, factors: np.ndarray) -> np.ndarray:
        """Weights that add up to 1 in each group: rows x nodes x groups.

        `factors` multiply the physicians' own weights. A selection group also weighs each node of
        taste by the probability of its contract.
        """
        planner = self._planner
        members = np.array(list(planner.groups.values()), dtype=float).T
        weights = np.repeat(members[:, None], self._tastes.shape[1], axis=1)
        if planner.has_selection:
            free = next(r for r in planner.standard if r.scenario.choice == "individual")
            wants_mixed = self._outcomes(self._simulator.budgets(free).free)[:, :, [_TAKE_UP]]
            stays_on_fees = 1 - (1 - self._constrained) * wants_mixed
            weights = np.dstack([weights, wants_mixed + 1e-200, stays_on_fees + 1e-200])
        weights *= (factors * planner.weight)[:, None, None]
        return weights / weights.sum(axis=(0, 1))

    def means(
        self, reform: Reform, weights: np.ndarray, against: np.ndarray | None = None
    ) -> np.ndarray:
        """The means under a reform, with weights from `group_weights`: MEANS x groups.

        A cost-neutral reform costs what the means in `against` do. If it cannot, it gives NaN.
        """
        budgets = self._simulator.budgets(reform)
        constrained, free = self._outcomes(budgets.constrained), self._outcomes(budgets.free)
        share = self._share_constrained(reform)
        per_diem = reform.mixed.per_diem[:, 0] * reform.offered if reform.mixed else 0.0
        if reform.is_neutral:
            assert against is not None
            cost = against[_COST, 0]
            per_diem, free = self._neutral_per_diem(reform, constrained, weights[:, :, 0], cost)
        chosen = np.tensordot(share * constrained + (1 - share) * free, weights, ([0, 1], [0, 1]))
        by_row = np.broadcast_arrays(self._planner.payer.other_income[:, 0], per_diem)
        return np.vstack([chosen, np.array(by_row) @ weights.sum(axis=1)])

    def _share_constrained(self, reform: Reform) -> float:
        scenario = reform.scenario
        if not reform.offered.any():
            return 1.0
        if scenario.choice not in (None, "group"):
            return 0.0
        return self._constrained if scenario.constrained is None else scenario.constrained

    def _outcomes(self, budget: PackedBudget) -> np.ndarray:
        """The expected outcomes under a prepared budget, worked out only once."""
        if id(budget) not in self._by_budget:
            self._by_budget[id(budget)] = self._expected(budget)
        return self._by_budget[id(budget)]

    def _expected(self, budget: PackedBudget) -> np.ndarray:
        """The expected outcomes under a budget: rows x nodes x outcomes."""
        packed = expected_outcomes(self._tastes, budget.features, budget.outcomes)
        by_lane = np.moveaxis(packed, -1, 1)
        return by_lane.reshape(-1, *by_lane.shape[2:])[: len(self._planner.reported)]

    def _neutral_per_diem(
        self, reform: Reform, constrained: np.ndarray, weights: np.ndarray, cost: float
    ) -> tuple[float, np.ndarray]:
        """The per diem at which a reform has this cost, and the outcomes of a free choice at it."""
        share = self._share_constrained(reform)
        tried: dict[float, np.ndarray] = {}

        def gap(per_diem: float) -> float:
            if per_diem not in tried:
                tried[per_diem] = self._expected(self._simulator.with_per_diem(reform, per_diem))
            costs = (share * constrained + (1 - share) * tried[per_diem])[:, :, _COST]
            return float((costs * weights).sum() / cost - 1)

        assert reform.mixed is not None
        zero = np.array(0)
        per_diems_only = replace(reform.mixed, fee=zero, wage=zero, salary=zero)
        guess = cost / self._planner.payer.pay(per_diems_only, 1.0).mean()
        if reform.scenario.choice == "mandatory":
            before, now = 0.5 * guess, 0.8 * guess
            for _ in range(_SECANT_STEPS):
                if gap(now) == gap(before) or now < 0:
                    break
                step = gap(now) * (now - before) / (gap(now) - gap(before))
                before, now = now, now - step
                if now >= 0 and abs(gap(now)) < _TOLERANCE:
                    return now, tried[now]
        # Search from above: under a free choice, a per diem that nobody takes is neutral too.
        rates = guess * _BRACKETING
        too_low = next((k for k, rate in enumerate(rates) if gap(rate) < -_TOLERANCE), None)
        if too_low is None or too_low == 0:
            return np.nan, np.full_like(constrained, np.nan)
        root = brentq(gap, rates[too_low], rates[too_low - 1], xtol=1e-7 * guess)
        gap(root)  # so that `tried` has it
        return root, tried[root]
