"""Practices, take-up and cost under reforms, for one draw of the parameters at a time."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from bayeswork.families.contract_choice.pay import pays_more
from bayeswork.families.contract_choice.scenarios import Planner, Reform
from bayeswork.families.contract_choice.spec import PRACTICE
from bayeswork.families.logit.kernels.expectation import means
from bayeswork.families.logit.kernels.layout import Menus, Shelf, in_rows, shelve
from bayeswork.inference.parameters import Values

MEANS = (*PRACTICE, "take_up", "cost", "other_income", "per_diem")
_TAKE_UP, _COST = MEANS.index("take_up"), MEANS.index("cost")
_SECANT_STEPS, _TOLERANCE, _HIGHEST = 6, 1e-7, 20  # the last in times the first guess


@dataclass(frozen=True)
class Budget:
    """Equal budgets are one object, so that a draw weighs each only once."""

    utility: Shelf
    outcomes: Shelf


class Simulator:
    def __init__(self, planner: Planner) -> None:
        self.planner, self.physicians = planner, planner.physicians
        self.seats = in_rows(np.arange(len(planner.among)))
        self._known: dict[bytes, Budget] = {}
        self._budgets: dict[int, tuple[Reform, Budget, Budget]] = {}
        practices = self.physicians.practices
        self._shared = np.column_stack(
            [*(practices[n] for n in PRACTICE), np.ones((len(practices), 2))]
        )

    def prepare(self, reform: Reform, *, alone: bool = False) -> None:
        """With `alone`, the contract is all the income that there is."""
        fees = self.planner.payer.pay(reform.fee_for_service)
        pair = []
        for pay, on_mixed in ((fees, np.zeros(fees.shape, dtype=bool)), self._free(reform, None)):
            key = pay.tobytes() + on_mixed.tobytes() + bytes([alone])
            if key not in self._known:
                self._known[key] = self._budget(pay, on_mixed, alone)
            pair.append(self._known[key])
        self._budgets[id(reform)] = (reform, *pair)  # type: ignore[assignment]

    def budgets(self, reform: Reform) -> tuple[Budget, Budget]:
        """That of someone held to fee-for-service, and that of someone who is not."""
        return self._budgets[id(reform)][1:]

    def with_per_diem(self, reform: Reform, per_diem: float) -> Budget:
        return self._budget(*self._free(reform, per_diem), False)

    def _free(self, reform: Reform, per_diem: float | None) -> tuple[np.ndarray, np.ndarray]:
        payer = self.planner.payer
        fees = payer.pay(reform.fee_for_service)
        mixed = payer.pay(reform.mixed, per_diem) if reform.mixed else fees
        on_mixed = pays_more(mixed, fees) | (reform.scenario.choice == "mandatory")
        on_mixed &= reform.offered[:, None]
        return np.where(on_mixed, mixed, fees), on_mixed

    def _budget(self, pay: np.ndarray, on_mixed: np.ndarray, alone: bool) -> Budget:
        menus = self.physicians.utility.menus(pay + self.planner.payer.other_income * (not alone))
        own, factor = np.column_stack([on_mixed.ravel(), pay.ravel()]), np.array([-1] * 4 + [0, 1])
        outcomes = Menus(self._shared, factor, own, menus.size)
        return Budget(shelve(menus, self.seats), shelve(outcomes, self.seats))


class Draw:
    def __init__(self, simulator: Simulator, values: Values, tastes: np.ndarray) -> None:
        self._simulator, self._planner, self._tastes = simulator, simulator.planner, tastes
        self._held, self._found = simulator.physicians.constrained(values), {}  # type: ignore[var-annotated]
        self._weights = np.zeros(0)

    def weigh(self, factors: np.ndarray) -> None:
        """Puts these factors on the physicians' weights, for all that follows."""
        self._weights = self._group_weights(factors * self._planner.weight)

    def under(self, reform: Reform, against: np.ndarray | None = None) -> np.ndarray:
        """MEANS x groups. A cost-neutral reform costs what `against` does; NaN if it cannot."""
        held, free = map(self._weighed, self._simulator.budgets(reform))
        share, scenario = 0.0, reform.scenario
        if scenario.choice in (None, "group"):
            share = self._held if scenario.constrained is None else scenario.constrained
        share = share if reform.offered.any() else 1.0
        per_diem = reform.mixed.per_diem[:, 0] * reform.offered if reform.mixed else 0.0
        if reform.is_neutral:
            assert against is not None
            per_diem, free = self._neutral(reform, share, held, against[_COST, 0])
        chosen = np.tensordot(share * held + (1 - share) * free, self._weights, ([0, 1], [0, 1]))
        by_row = np.broadcast_arrays(self._planner.payer.other_income[:, 0], per_diem)
        return np.vstack([chosen, np.array(by_row) @ self._weights.sum(axis=1)])

    def _weighed(self, budget: Budget) -> np.ndarray:
        if id(budget) not in self._found:
            self._found[id(budget)] = self._means(budget)
        return self._found[id(budget)]

    def _means(self, budget: Budget) -> np.ndarray:
        """Rows x nodes x outcomes."""
        found = np.moveaxis(means(self._tastes, budget.utility, budget.outcomes), -1, 1)
        return found.reshape(-1, *found.shape[2:])[: len(self._planner.among)]

    def _group_weights(self, weight: np.ndarray) -> np.ndarray:
        """Rows x nodes x groups. A selection group weighs tastes by the chance of its contract."""
        planner = self._planner
        members = np.array(list(planner.groups.values()), dtype=float).T
        weights = np.repeat(members[:, None], self._tastes.shape[1], axis=1)
        if planner.has_selection:
            free = next(r for r in planner.standard if r.scenario.choice == "individual")
            wants = self._weighed(self._simulator.budgets(free)[1])[:, :, [_TAKE_UP]]
            weights = np.dstack([weights, wants + 1e-200, 1 - (1 - self._held) * wants + 1e-200])
        weights *= weight[:, None, None]
        return weights / weights.sum(axis=(0, 1))

    def _neutral(
        self, reform: Reform, share: float, held: np.ndarray, cost: float
    ) -> tuple[float, np.ndarray]:
        tried: dict[float, np.ndarray] = {}

        def gap(per_diem: float) -> float:
            if per_diem not in tried:
                tried[per_diem] = self._means(self._simulator.with_per_diem(reform, per_diem))
            mean = (share * held + (1 - share) * tried[per_diem])[:, :, _COST]
            return float((mean * self._weights[:, :, 0]).sum() / cost - 1)

        assert reform.mixed is not None
        unit = replace(reform.mixed, fee=np.array(0), wage=np.array(0), salary=np.array(0))
        guess = cost / self._planner.payer.pay(unit, 1.0).mean()  # were per diems all the pay
        before, now = 0.5 * guess, 0.8 * guess
        for _ in range(_SECANT_STEPS if reform.scenario.choice == "mandatory" else 0):
            if gap(now) == gap(before) or now < 0:
                break
            before, now = now, now - gap(now) * (now - before) / (gap(now) - gap(before))
            if now >= 0 and abs(gap(now)) < _TOLERANCE:
                return now, tried[now]
        # Where the contract is voluntary, a per diem that nobody takes is neutral too.
        rates = guess * np.array([_HIGHEST, 4, 2, 1, 0.8, 0.6, 0.4, 0.2, 0])
        low = next((k for k, rate in enumerate(rates) if gap(rate) < -_TOLERANCE), 0)
        if low == 0:
            return np.nan, np.nan * held
        found = brentq(gap, rates[low], rates[low - 1], xtol=1e-7 * guess)
        gap(found)
        return found, tried[found]
