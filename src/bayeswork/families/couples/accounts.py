"""Hours, earnings and net income in every job of every imputation, today and under reforms.

From the observed baseline, a partner who stays keeps her recorded hours and earnings, even if the
other moves. A partner who moves gets the grid's. Utility meets the income that the fit took, plus
what the reform adds at those hours: the grid's may be on the other side of a rule's threshold.
"""

import numpy as np

from bayeswork.budgets.households import Households
from bayeswork.families.couples.imputations import Batch, Imputations
from bayeswork.families.couples.kernels.choices import PackedCouples
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.population import large_parts
from bayeswork.families.couples.scenarios import CoupleReform
from bayeswork.families.labour.lanes import by_block
from bayeswork.families.labour.reforms import CONSUMED

_NEVER = -1e4  # a log weight
_BYTES_KEPT = 300e6  # of reforms' prices, besides today's and the latest


class Accounts:
    """The budgets of everyone's imputations, priced in a few large calls and read in batches.

    A *case* is an imputation, or its twin for someone who works at a wage of 0: she chooses as if
    paid her offer, but the data say that nothing is earned.
    """

    def __init__(
        self, observed: ObservedCouples, imputed: Imputations, today: CoupleReform
    ) -> None:
        self.observed, self.imputed, self._today = observed, imputed, today
        self.is_observed = imputed.true is not None
        self.levels = observed.population.levels
        self.batches = list(imputed.batches(self.levels[0] * self.levels[1]))
        is_unpaid = observed.is_unpaid[imputed.person] & self.is_observed
        twinned = np.flatnonzero(is_unpaid.any(axis=1))
        self._case = np.arange(len(imputed.person))  # that has an imputation's accounts
        self._case[twinned] = len(self._case) + np.arange(len(twinned))
        self._person = np.append(imputed.person, imputed.person[twinned])
        self._hours, self._wages = [], []  # by partner: cases x levels
        for p in range(2):
            hours, wages = self._jobs(p)
            self._hours.append(np.vstack([hours, hours[twinned]]))
            self._wages.append(np.vstack([wages, wages[twinned] * ~is_unpaid[twinned, p, None]]))
        self.todays_net = self._price(today)[0]  # cases x levels x levels
        self._priced: list[tuple[CoupleReform, np.ndarray]] = []

    def amounts(self, reform: CoupleReform, batch: Batch) -> np.ndarray:
        """A reform's `LabourReform.accounts`: amounts x imputations x jobs x lanes."""
        prices, rows = self._prices(reform), batch.rows

        def accounts(cases: np.ndarray, net: np.ndarray) -> np.ndarray:
            households = self._households(reform, cases)
            earnings = households.total(["earnings", "spouse_earnings"])
            taxed = prices[1, cases] if len(prices) > 1 else np.zeros(net.shape)
            person = batch.person[:, None, None]
            return reform.accounts(person, earnings, households.total(), net, taxed)

        amounts = accounts(self._case[rows], prices[0, self._case[rows]])
        if self.imputed.grid_income is not None:
            gained = prices[0, rows] - self.todays_net[rows]
            as_fitted = self.imputed.grid_income[rows].reshape(gained.shape)
            net = as_fitted + self.observed.spec.utility.subsistence + gained
            amounts[CONSUMED:] = accounts(rows, net)[CONSUMED:]
        return amounts.reshape(*amounts.shape[:3], -1).swapaxes(2, 3)

    def by_level(self, reform: CoupleReform, batch: Batch) -> np.ndarray:
        """What each partner does at each level: imputations x amounts x both's levels x lanes.

        The amounts are whether she counts at each level, then each one's hours and earnings.
        Someone who misreports her hours does so by as much after a move, unless she stops work.
        """
        observed, rows, count = self.observed, batch.rows, sum(self.levels)
        table = np.zeros((count + 4, *rows.shape, count))
        for p, partner in enumerate(observed.population.partners):
            level, grid = np.arange(self.levels[p]), partner.spec.jobs.grid
            own, cases = slice(p * self.levels[0], count if p else self.levels[0]), self._case[rows]
            counts_at, hours = level, grid
            if self.imputed.true is not None:
                true = self.imputed.true[rows, p, None]
                reported, recorded = (
                    column[batch.person, p, None] for column in (observed.level, observed.hours)
                )
                counts_at = np.where(level == true, reported, level)
                error = np.where(true == reported, 0, recorded - grid[true])
                hours = np.where(level == true, recorded, (grid + error) * (level > 0))
            table[own, ..., own] = counts_at == level[:, None, None, None]
            table[count + p, ..., own] = hours
            earnings = self._hours[p][cases] * self._wages[p][cases]
            table[count + 2 + p, ..., own] = earnings * reform.wages[batch.person, p, None]
        return table.transpose(1, 0, 3, 2)

    def origin(self, batch: Batch) -> np.ndarray:
        """The true job: imputations x lanes. It is -1 from the predicted baseline."""
        if self.imputed.true is None:
            return np.full(batch.rows.shape, -1)
        return self.imputed.true[batch.rows] @ [self.levels[1], 1]

    def packed(self, batch: Batch) -> PackedCouples:
        """A batch as the kernels take it."""
        observed, imputed, rows = self.observed, self.imputed, batch.rows
        true = np.zeros((*rows.shape, 2)) if imputed.true is None else imputed.true[rows]
        today = self.amounts(self._today, batch)[CONSUMED]
        return PackedCouples(
            is_observed=self.is_observed,
            design=by_block(observed.structure.design[batch.person].T),
            log_wages=by_block(imputed.log_wages[rows].swapaxes(1, 2)),
            log_weight=by_block(np.where(batch.is_real, imputed.log_weight[rows], _NEVER)),
            origin=by_block(self.origin(batch)),
            true=by_block(true.swapaxes(1, 2)).astype(np.int64),
            reported=by_block(observed.level[batch.person].T).astype(np.int64),
            today=by_block(observed.log_consumption(today)),
        )

    def _jobs(self, p: int) -> tuple[np.ndarray, np.ndarray]:
        """One partner's hours and wage as a tax system sees them: imputations x levels."""
        observed, imputed = self.observed, self.imputed
        grid = observed.population.partners[p].spec.jobs.grid
        hours, wages = np.broadcast_arrays(grid, imputed.wages[:, p, None])
        if imputed.true is None:
            return hours, wages
        true, person = imputed.true[:, p, None], imputed.person[:, None]
        recorded, is_reported = observed.hours[person, p], true == observed.level[person, p]
        as_reported = wages * np.where(is_reported, 1, grid[true] / np.where(recorded, recorded, 1))
        seen = np.exp(observed.recorded_log_wage[person, p])
        stays = np.arange(len(grid)) == true
        own_wage = np.where(np.isnan(seen), as_reported, seen)
        return np.where(stays, recorded, hours), np.where(stays, own_wage, wages)

    def _households(self, reform: CoupleReform, cases: np.ndarray) -> Households:
        """These cases in every job: ... x levels x levels."""
        person = self._person[cases]
        axes = np.s_[..., :, None], np.s_[..., None, :]
        hours = [self._hours[p][cases][axes[p]] for p in range(2)]
        wages = [(self._wages[p][cases] * reform.wages[person, p, None])[axes[p]] for p in range(2)]
        return reform.population.at(person[..., None, None], hours, wages)

    def _price(self, reform: CoupleReform) -> np.ndarray:
        """Net income, then any base of a flat tax: 1 or 2 x cases x levels x levels."""
        cases = np.arange(len(self._person))
        prices = np.empty((1 if reform.flat is None else 2, len(cases), *self.levels))
        for part in large_parts(len(cases), prices[0, 0].size):
            for table, found in zip(
                prices, reform.budget(self._households(reform, cases[part])), strict=False
            ):
                table[part] = found
        return prices

    def _prices(self, reform: CoupleReform) -> np.ndarray:
        """The result of `_price`, which is worked out only if no like reform has been met."""
        if reform is self._today:
            return self.todays_net[None]
        if self._priced and self._priced[-1][0] is reform:
            return self._priced[-1][1]
        known = [(self._today, self.todays_net[None]), *self._priced]
        found = next((prices for other, prices in known if reform.has_prices_of(other)), None)
        self._priced = [entry for entry in self._priced if entry[1] is not found]
        while sum(prices.nbytes for _, prices in self._priced) > _BYTES_KEPT:
            del self._priced[0]
        self._priced.append((reform, self._price(reform) if found is None else found))
        return self._priced[-1][1]
