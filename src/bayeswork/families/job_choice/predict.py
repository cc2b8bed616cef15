"""Expected outcomes by draw and group, streamed over blocks of people."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bayeswork.families.job_choice.grid import lay_out, wage_nodes
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.outcomes import Means
from bayeswork.families.job_choice.reforms import Reform
from bayeswork.inference.parameters import Values
from bayeswork.machine import in_order
from bayeswork.ops.job_choice import layout as lay
from bayeswork.ops.job_choice.expectation import expectations

_GOLDEN = (np.sqrt(5) - 1) / 2
_PEOPLE_AT_ONCE = 64


class Predictor:
    """Everyone draws wage offers afresh: an observed wage or choice plays no part."""

    def __init__(self, observed: Observed, central: Values, fineness: int) -> None:
        self.observed, population = observed, observed.population
        self._shape = (len(population.sectors), len(observed.spec.jobs.hours))
        means, spreads = observed.structure.offers(central)
        nodes = wage_nodes(spreads, fineness)
        # Staggering people's grids lets their errors at kinks and notches cancel in the mean.
        order = np.lexsort([*population.households.fixed.values(), *means.T])
        stagger = (np.argsort(order) * _GOLDEN) % 1 - 0.5
        spacing = [np.ptp(rule.offsets) / max(len(rule.offsets) - 1, 1) for rule in nodes]
        centre = means + np.outer(stagger, spacing)
        shifts = [(lay.PEAK, j, level + 1) for j, level in np.ndindex(self._shape)]
        everyone = [lay.Group(np.arange(len(means)))]
        self._layout = lay_out(observed.structure, everyone, centre, nodes, fineness, shifts)
        members = np.column_stack(list(observed.groups.values())) * population.weights[:, None]
        self.sizes = members.sum(axis=0)
        self._shares = np.vstack([members / self.sizes, np.zeros(len(self.sizes))])  # and padding

    def means(
        self, reform: Reform, thetas: np.ndarray, rates: np.ndarray, others: Sequence[Reform] = ()
    ) -> tuple[Means, np.ndarray]:
        """Also, at these choices, each other reform's revenue before its flat tax and its base."""
        thetas = np.column_stack([thetas, self._job_shifts(reform, thetas)])

        def task(run: slice) -> Callable[[], np.ndarray]:
            # A user's tax function is called from this thread only.
            at = lay.cells(self._layout, run)
            amounts = [*_amounts(reform, at), *(a for o in others for a in _amounts(o, at)[2:])]
            return partial(self._run, run, thetas, rates, np.array(amounts))

        results = sum(in_order(map(task, lay.runs(self._layout, _PEOPLE_AT_ONCE))), np.zeros(()))
        jobs, rest = np.split(results[1:], [np.prod(self._shape)])
        dislikes_income, earnings, net, revenue, taxed = rest[:5]
        flat_tax = rates[:, None] * taxed
        means = Means(
            jobs.reshape(*self._shape, *taxed.shape),
            dislikes_income,
            earnings,
            net - flat_tax,
            revenue + flat_tax,
            taxed,
        )
        return means, rest[5:].reshape(len(others), 2, *taxed.shape)

    def _run(
        self, run: slice, thetas: np.ndarray, rates: np.ndarray, amounts: np.ndarray
    ) -> np.ndarray:
        utility, layout = self.observed.spec.utility, self._layout
        unit, floor = utility.consumption_unit, self.observed.floor / utility.consumption_unit
        budgets = lay.by_block(np.array([amounts[1] - utility.subsistence, amounts[3]]) / unit)
        results = expectations(
            thetas, rates, layout, run.start, budgets, floor, lay.by_block(amounts)
        )
        # One product of one shape for each result, so that equal inputs give equal sums.
        return results.reshape(*results.shape[:2], -1) @ self._shares[layout.people[run].ravel()]

    def _job_shifts(self, reform: Reform, thetas: np.ndarray) -> np.ndarray:
        """The change in the log number of jobs: draws x (sector, hours level)."""
        spec, change = self.observed.spec, reform.scenario.opportunities
        peaks = np.zeros((len(thetas), *self._shape))
        for k, (kind, sector, level) in enumerate(self.observed.structure.terms):
            if kind == lay.PEAK:
                peaks[:, sector, level - 1] = thetas[:, k]
        removed = [spec.opportunities.peaks[name] for name in change.remove_peaks]
        shifts = -peaks * np.isin(spec.jobs.hours, removed)
        if change.keep_total:
            before, after = (np.exp(x).sum(axis=2, keepdims=True) for x in (peaks, peaks + shifts))
            shifts += np.log(before / after)
        return (shifts + np.log(np.maximum(reform.jobs, 1e-30))[:, None]).reshape(len(thetas), -1)


def _amounts(reform: Reform, at: lay.Cells) -> list[np.ndarray]:
    """By cell: earnings; net income and revenue before any flat tax; its base."""
    wage = at.wage * reform.wages[at.sector]
    households = reform.population.at(at.person, at.level, at.sector, wage)
    net, taxed = reform.budget(households)
    return [households.value("earnings"), net, households.total() - net, taxed]
