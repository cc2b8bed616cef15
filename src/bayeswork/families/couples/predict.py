"""Expected outcomes by draw and group, streamed over batches of couples."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from bayeswork.core.hardware import in_order
from bayeswork.families.couples.accounts import Accounts
from bayeswork.families.couples.imputations import Batch
from bayeswork.families.couples.kernels.choices import expectations
from bayeswork.families.couples.kernels.layout import Grid
from bayeswork.families.couples.kernels.stages import common_terms
from bayeswork.families.couples.scenarios import CoupleReform
from bayeswork.families.labour.group_sums import GroupSums
from bayeswork.families.labour.lanes import by_block
from bayeswork.families.labour.outcomes import Means
from bayeswork.families.labour.reforms import CONSUMED, EARNINGS, LEVIED, NET, REVENUE, TAXED
from bayeswork.policy.bootstrap import WeightedDraws

# For a batch: the kernel's `budgets`, `by_level` and `by_job`, each ... x lanes.
_Tables = Callable[[Batch], tuple[np.ndarray, np.ndarray, np.ndarray]]


class CouplePredictor:
    """Predicts from the baseline that its accounts are for. It is a `labour.simulation.Predicts`.

    In its means, `jobs` has the shares at each level of both partners, and `hours` has each one's
    hours and then each one's earnings.
    """

    def __init__(self, accounts: Accounts, thetas: np.ndarray, group_sums: GroupSums) -> None:
        self._accounts, self._thetas, self._group_sums = accounts, thetas, group_sums
        self._observed = accounts.observed

    def means(
        self,
        reform: CoupleReform,
        draws: WeightedDraws,
        rates: np.ndarray,
        others: Sequence[CoupleReform] = (),
    ) -> tuple[Means, Iterator[np.ndarray]]:
        """The means under a reform. Other reforms are priced only as their revenue is asked for."""
        accounts, levels = self._accounts, sum(self._accounts.levels)

        def tables(batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            amounts = accounts.amounts(reform, batch)
            budgets = amounts[[CONSUMED, LEVIED], : 0 if reform.is_today else None]
            money = amounts[[EARNINGS, NET, REVENUE, TAXED]].swapaxes(0, 1)
            return budgets, accounts.by_level(reform, batch), money

        results, moves = self._sums(reform, draws, rates, tables, has_moves=accounts.is_observed)
        jobs, own, money = np.split(results, [levels, levels + 4])
        means = Means.of(self._group_sums.sizes(draws), jobs, own, money, rates, moves)
        return means, (self._mechanical(reform, other, draws, means) for other in others)

    def _mechanical(
        self, today: CoupleReform, reform: CoupleReform, draws: WeightedDraws, means: Means
    ) -> np.ndarray:
        """A reform's revenue before any flat tax, and that tax's base, at today's choices."""
        accounts = self._accounts

        def tables(batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            money = accounts.amounts(reform, batch)[[REVENUE, TAXED]]
            money[0] -= accounts.amounts(today, batch)[REVENUE]  # so that no change is exactly none
            no_levels = np.zeros((len(batch.rows), 0, sum(accounts.levels), len(batch.person)))
            return money[:, :0], no_levels, money.swapaxes(0, 1)

        mechanical, _ = self._sums(today, draws, np.zeros(len(draws)), tables, has_moves=False)
        mechanical[0] += means.revenue
        return mechanical

    def _sums(
        self,
        reform: CoupleReform,
        draws: WeightedDraws,
        rates: np.ndarray,
        tables: _Tables,
        *,
        has_moves: bool,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The means of the tables' amounts (amounts x draws x groups), and any moves."""
        observed, structure = self._observed, self._observed.structure
        unit, levels = observed.spec.utility.consumption_unit, self._accounts.levels
        today = self._thetas[draws.number[: draws.distinct(rates)]]
        thetas = np.stack([today, reform.with_job_shifts(structure, today)], axis=1)
        terms = terms_of(thetas, structure.grid)
        kernel = partial(expectations, thetas, terms, rates[: len(thetas)].copy(), structure.grid)
        design = reform.covariates.design if reform.covariates else structure.design

        def work(batch: Batch, budgets: np.ndarray, *amounts: np.ndarray) -> list[np.ndarray]:
            results = kernel(
                self._accounts.packed(batch),
                by_block(design[batch.person].T),
                by_block(budgets.reshape(2, -1, len(batch.person)) / unit),
                observed.floor / unit,
                *map(by_block, amounts),
            )
            results = results.reshape(*results.shape[:2], -1)
            sums = [self._group_sums.sums(draws, results, batch.people)]
            for p, own in enumerate(np.split(results, np.cumsum(levels))[: 2 * has_moves]):
                origins = observed.level[batch.person, p, None] == np.arange(levels[p])
                sums.append(self._group_sums.sums(draws, own, batch.people, origins))
            return sums

        # A user's tax function is called from this thread only.
        parts = in_order(partial(work, batch, *tables(batch)) for batch in self._accounts.batches)
        totals = next(parts)
        for part in parts:
            totals = [total + more for total, more in zip(totals, part, strict=True)]
        sizes = self._group_sums.sizes(draws)
        moves = _moves(totals[1], totals[2], sizes[:, 0]) if has_moves else None
        return totals[0] / sizes, moves


def terms_of(thetas: np.ndarray, grid: Grid) -> np.ndarray:
    """`stages.common_terms` of each theta, which is the last axis."""
    terms = np.array([common_terms(theta, grid) for theta in thetas.reshape(-1, thetas.shape[-1])])
    return terms.reshape(*thetas.shape[:-1], *terms.shape[1:])


def _moves(first: np.ndarray, second: np.ndarray, couples: np.ndarray) -> np.ndarray:
    """Shares of all partners: draws x both's levels today x both's levels under the reform.

    `first` and `second` are each partner's weighted sums: destinations x draws x origins.
    """
    count = len(first) + len(second)
    moves = np.zeros((len(couples), count, count))
    moves[:, : len(first), : len(first)] = first.transpose(1, 2, 0)
    moves[:, len(first) :, len(first) :] = second.transpose(1, 2, 0)
    return moves / (2 * couples[:, None, None])
