"""Couples, budgets and gifts as the welfare kernel takes them."""

import numpy as np

from bayeswork.families.couples.accounts import Accounts
from bayeswork.families.couples.kernels.welfare import CoupleBudgets, variation
from bayeswork.families.couples.predict import terms_of
from bayeswork.families.couples.scenarios import CoupleReform
from bayeswork.families.labour.lanes import by_block
from bayeswork.families.labour.welfare import (
    AMOUNTS,
    Kernel,
    gift_count,
    income_change,
    spread_gifts,
)


class CoupleGains:
    """A `labour.welfare.Gains`. A lane is a couple, with its imputations."""

    keeps_prices = True

    def __init__(self, accounts: Accounts) -> None:
        self.observed, self._accounts = accounts.observed, accounts
        weights = self.observed.population.weights
        self.people = [batch.person for batch in accounts.batches]
        self.weights = [weights[batch.person] * (batch.people >= 0) for batch in accounts.batches]
        self._gifts = gift_count(len(accounts.imputed.person))

    def amounts(self, reform: CoupleReform, batch: int) -> np.ndarray:
        return self._accounts.amounts(reform, self._accounts.batches[batch])

    def kernel(
        self, batch: int, amounts: np.ndarray, incomes: np.ndarray, bands: np.ndarray
    ) -> Kernel:
        own, grid = self._accounts.batches[batch], self.observed.structure.grid
        change = income_change(incomes, amounts)
        gifts, span = spread_gifts(change, self._gifts, own.rows)
        compared = np.array([incomes[1], *(incomes[0] + gifts[:, :, None])])
        is_held = self._accounts.origin(own)[:, None] == np.arange(change.shape[1])[:, None]
        as_recorded = income_change(amounts[:, AMOUNTS.index("net")], amounts)
        budgets = CoupleBudgets(
            tables=by_block(self.observed.log_consumption(compared).swapaxes(0, 1)),
            change=by_block(change),
            gain=by_block(np.where(is_held, as_recorded, change)),
            gifts=by_block(gifts.swapaxes(0, 1)),
            span=by_block(span),
            amounts=by_block(np.moveaxis(amounts, 2, 0)),
            bands=by_block(bands.swapaxes(0, 1)).astype(np.uint32),
        )
        couples = self._accounts.packed(own)

        def run(thetas: np.ndarray, weights: np.ndarray, banded: np.ndarray) -> np.ndarray:
            terms = terms_of(thetas, grid)
            return variation(thetas, terms, grid, couples, budgets, weights, banded)

        return run
