"""A few imputations, for each person, of all that her row leaves unknown.

Those are her unseen wages, any random taste, and her true hours. This is importance resampling:
many candidates are weighted by the probability of what she reported, and a few are kept in
proportion. Every draw and reform then meets the same imputations, reweighted to the draw's own
parameters.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtri

from bayeswork.budgets.engines.system import in_few_calls
from bayeswork.families.job_choice.grid import lay_out_at_wages
from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels import moves
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.scenarios import Reform, baseline
from bayeswork.families.labour.lanes import by_block
from bayeswork.families.labour.reforms import CONSUMED
from bayeswork.inference.parameters import Values
from bayeswork.numerics import WIDTH

_TRIES, _FEWEST, _MOST = 32_000, 4, 256  # imputations drawn: in all, and for one person
_WIDER = 0.3  # candidates come from a wider distribution than their own, so that its tails are seen
_ENTRIES_AT_ONCE, _PEOPLE_AT_ONCE = 200_000, 128
_NEVER = -1e4  # a log weight
_STEPS = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31]) % 1  # no two of them ever fall in step


@dataclass(frozen=True)
class Batch:
    """Whole blocks of people, with their imputations."""

    blocks: slice
    person: np.ndarray  # people, padding included
    wages: np.ndarray  # imputations x sectors x people
    level: np.ndarray  # imputations x people: the true one
    packed: moves.PackedImputations


class Imputations:
    """Everyone's imputations, in batches."""

    def __init__(self, observed: Observed, central: Values, probes: np.ndarray) -> None:
        """Draw the imputations. `probes` is a few posterior draws x entries of theta."""
        self.observed = observed
        sectors, levels = len(observed.population.sectors), len(observed.spec.jobs.hours)
        self._means, self._spreads = observed.structure.offers(central)
        self._distribution = observed.structure.error_distribution(central)
        self.job_sector = np.append(0, np.repeat(np.arange(sectors), levels))
        self.job_level = np.append(0, np.tile(np.arange(1, levels + 1), sectors))
        self.recorded_job = observed.recorded_job
        self._is_seen = ~np.isnan(observed.recorded_log_wage)
        self._tries = int(np.clip(_TRIES / len(observed.rows), _FEWEST, _MOST))

        kept = [part for people in self._alike() for part in self._choose(people, probes)]
        person, *self._chosen = map(np.concatenate, zip(*kept, strict=True))
        self._first = np.flatnonzero(np.diff(person, prepend=-1))
        self._counts = np.diff(self._first, append=len(person))
        # People with as many imputations share a block, so that little is padding.
        order = np.argsort(self._counts, kind="stable")
        self._first, self._counts = self._first[order], self._counts[order]
        self.person = person[self._first]
        self.count = len(person)  # of everyone's imputations together
        self.layout = lay_out_at_wages(observed.structure, self.person, self._means[self.person])
        self.batches = [self._batch(blocks) for blocks in self._blocks()]
        batches = in_few_calls([observed.population.tax], self.batches, self._gained_by_rounding)
        self._rounding = {batch.blocks.start: self._gained_by_rounding(batch) for batch in batches}

    def amounts(self, reform: Reform, batch: Batch) -> np.ndarray:
        """A reform's amounts: `Reform.amounts` x imputations x (jobs, then staying) x people."""
        observed = self.observed
        amounts = self._at_wages(reform, batch, batch.wages)
        # Her own job gains what it does at her recorded hours. The grid's may be on the other side
        # of a rule's threshold.
        in_own_job = amounts[CONSUMED:, :, -1:].copy()
        in_own_job[0] += self._rounding[batch.blocks.start]
        np.put_along_axis(amounts[CONSUMED:], self._origin(batch)[None], in_own_job, axis=2)
        if observed.is_unpaid[batch.person].any():
            # She chooses as if paid her offer, but the data say that nothing is earned there.
            is_own = observed.sector[batch.person] == np.arange(batch.wages.shape[1])[:, None]
            unpaid = self._at_wages(
                reform, batch, batch.wages * ~(is_own & observed.is_unpaid[batch.person])
            )
            amounts[:CONSUMED] = unpaid[:CONSUMED]
            amounts[:, :, -1] = unpaid[:, :, -1]
        return amounts

    def _origin(self, batch: Batch) -> np.ndarray:
        """The true job: imputations x 1 x people."""
        return self.observed.job(self.observed.sector[batch.person], batch.level)[:, None]

    def _gained_by_rounding(self, batch: Batch) -> np.ndarray:
        """Today's income in her own job on the grid, as the fit took it, less that recorded."""
        today = self._at_wages(baseline(self.observed), batch, batch.wages)[CONSUMED]
        return np.take_along_axis(today, self._origin(batch), axis=1) - today[:, -1:]

    def _at_wages(self, reform: Reform, batch: Batch, wages: np.ndarray) -> np.ndarray:
        """Amounts shaped as in `amounts`, at `wages` (imputations x sectors x people)."""
        observed, person = self.observed, batch.person
        sector, level = self.job_sector[:, None], self.job_level[:, None]
        on_grid = reform.amounts(person, level, sector, wages[:, self.job_sector])
        hours = observed.hours[person]
        own_sector = np.maximum(observed.sector[person], 0)
        true_wage = np.take_along_axis(wages, own_sector[None, None], axis=1)[:, 0]
        wage = true_wage * (self.hours(batch) / np.where(hours > 0, hours, 1))
        wage = np.where(self._is_seen[person], observed.recorded_wage[person], wage)
        recorded = reform.amounts(person, observed.level[person], own_sector, wage, hours)
        return np.concatenate([on_grid, recorded[:, :, None]], axis=2)

    def hours(self, batch: Batch) -> np.ndarray:
        """True hours: imputations x people. At the reported level they are as recorded."""
        observed = self.observed
        is_reported = batch.level == observed.level[batch.person]
        return np.where(
            is_reported, observed.hours[batch.person], observed.spec.jobs.grid[batch.level]
        )

    def _alike(self) -> Iterator[np.ndarray]:
        """People with the same unknowns, in an order that does not depend on that of the rows."""
        observed, population = self.observed, self.observed.population
        order = np.lexsort(
            [
                population.weights,
                *observed.structure.design.T,
                *population.households.fixed.values(),
                observed.hours,
                *self._means.T,
                np.nan_to_num(observed.recorded_log_wage),
                observed.level,
            ]
        )
        kind = (2 * observed.sector + self._is_seen)[order]
        return (order[kind == value] for value in np.unique(kind))

    def _choose(self, people: np.ndarray, probes: np.ndarray) -> Iterator[list[np.ndarray]]:
        """Resample the candidates of people with the same unknowns, a part of them at a time.

        Each part gives the person, log wages, taste, true level and log weight. Their first axis is
        the imputations kept.
        """
        observed = self.observed
        first = people[0]
        is_unseen = self._spreads > 0
        if self._is_seen[first]:
            is_unseen[observed.sector[first]] = False
        is_unknown = np.append(is_unseen, observed.spec.utility.random_leisure)
        lattice = _lattice(int(is_unknown.sum()), self._tries)
        is_misreported = observed.misreports and observed.level[first] > 0
        levels = np.unique(self.job_level[1:]) if is_misreported else np.zeros(1, dtype=int)
        entries = len(lattice) * len(levels) * len(self.job_level)
        size = WIDTH * max(_ENTRIES_AT_ONCE // entries // WIDTH, 1)
        for start in range(0, len(people), size):
            part = people[start : start + size]
            # Neighbours' lattices are staggered, so that their errors cancel in the mean.
            rank = 1 + start + np.arange(len(part))
            shifts = np.outer(np.resize(_STEPS[1:], lattice.shape[1]), rank)
            scores = np.zeros((len(lattice), len(is_unknown), len(part)))
            uniform = np.clip((lattice[:, :, None] + shifts) % 1, 1e-12, 1 - 1e-12)
            scores[:, is_unknown] = ndtri(uniform)
            *values, log_weight = self._candidates(part, scores, is_unseen, levels)
            probability, log_probability = self._weigh(part, probes, *values, log_weight)
            # Systematic resampling.
            cumulative = np.floor(self._tries * probability.cumsum(axis=0) + (rank * _STEPS[0]) % 1)
            repeats = np.diff(np.minimum(cumulative, self._tries), axis=0, prepend=0)
            member, candidate = np.nonzero(repeats.T)
            log_ratio = (log_weight - log_probability)[candidate, member]
            weight = np.log(repeats[candidate, member]) + log_ratio
            yield [part[member], *(value[candidate, ..., member] for value in values), weight]

    def _candidates(
        self, person: np.ndarray, scores: np.ndarray, is_unseen: np.ndarray, levels: np.ndarray
    ) -> list[np.ndarray]:
        """The candidates' log wages, taste, true level and log weight.

        `scores` is lattice points x (sectors, then the taste) x people. Each point is a candidate
        at each of `levels`, where 0 means as reported. The results are candidates x people, and the
        log wages candidates x sectors x people.
        """
        observed, distribution, spreads = self.observed, self._distribution, self._spreads[:, None]
        wide = (1 + _WIDER / max(is_unseen.sum(), 1)) * scores[:, :-1]
        by_sector = 0.5 * scores[:, :-1] ** 2 + np.log(distribution.derivative(wide))
        log_weight = by_sector[:, is_unseen].sum(axis=1)
        log_wages = self._means[person].T + spreads * distribution.error(wide)
        log_wages, taste, log_weight = (
            np.concatenate([value] * len(levels))
            for value in (log_wages, scores[:, -1], log_weight)
        )
        level = np.repeat(levels, len(scores))[:, None]
        level = np.where(level > 0, level, observed.level[person])
        if self._is_seen[person[0]]:
            hours = observed.hours[person]
            is_reported = level == observed.level[person]
            ratio = np.where(is_reported, 1, hours / observed.spec.jobs.grid[level])
            seen = observed.recorded_log_wage[person] + np.log(ratio)
            log_wages[:, observed.sector[person[0]]] = seen
        return [log_wages, taste, level, log_weight]

    def _weigh(
        self, person: np.ndarray, probes: np.ndarray, *values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each candidate's probability, averaged over the probes: candidates x people.

        The second result is its log, on the scale of the kernel's own weights.
        """
        layout = lay_out_at_wages(self.observed.structure, person, self._means[person])
        padded = lay.lane_people(layout.people).ravel()
        packed = self._pack(person[padded], *(value[..., padded] for value in values))
        logs = np.moveaxis(moves.log_weights(probes, layout, 0, packed), 1, 2)
        logs = logs.reshape(*logs.shape[:2], -1)[..., : len(person)]
        totals = logsumexp(logs, axis=1, keepdims=True)
        log_probability = logsumexp(logs - totals, axis=0) - np.log(len(probes))
        return np.exp(log_probability), log_probability + totals.mean(axis=0)

    def _pack(
        self,
        person: np.ndarray,
        log_wages: np.ndarray,
        taste: np.ndarray,
        level: np.ndarray,
        log_weight: np.ndarray,
    ) -> moves.PackedImputations:
        """Imputations as the kernels take them. The arguments are shaped as in `_candidates`."""
        observed = self.observed
        wages = self._wages(person, log_wages)[:, self.job_sector]
        jobs = observed.population.at(
            person, self.job_level[:, None], self.job_sector[:, None], wages
        )
        today = observed.consumption(observed.population.above_subsistence(jobs))
        origin = observed.job(observed.sector[person], level)
        tables = log_wages, taste, log_weight, origin, today, observed.level[person]
        return moves.PackedImputations(*map(by_block, tables))

    def _wages(self, person: np.ndarray, log_wages: np.ndarray) -> np.ndarray:
        """The wages paid. Unseen ones are capped; a seen one stands however far out it is."""
        means, spreads = self._means[person].T, self._spreads[:, None]
        is_own = self.observed.sector[person] == np.arange(len(means))[:, None]
        paid = means + self._distribution.capped(log_wages - means, spreads)
        return np.exp(np.where(is_own & self._is_seen[person], log_wages, paid))

    def _blocks(self) -> Iterator[slice]:
        """Slices of blocks with about as many imputations, small enough to work on at once."""
        most = self._counts[lay.lane_people(self.layout.people)].max(axis=1)
        start = 0
        while start < len(most):
            alike = np.searchsorted(most, 1.15 * most[start], "right")
            room = _ENTRIES_AT_ONCE // (4 * most[start] * len(self.job_level))
            stop = min(alike, start + max(min(room, _PEOPLE_AT_ONCE) // WIDTH, 1))
            yield slice(start, stop)
            start = stop

    def _batch(self, blocks: slice) -> Batch:
        place = lay.lane_people(self.layout.people[blocks]).ravel()
        counts, person = self._counts[place], self.person[place]
        steps = np.arange(counts.max())[:, None]
        rows = self._first[place] + np.minimum(steps, counts - 1)
        log_wages, taste, level, log_weight = (value[rows] for value in self._chosen)
        log_wages = log_wages.swapaxes(1, 2)
        log_weight = np.where(steps < counts, log_weight, _NEVER)
        packed = self._pack(person, log_wages, taste, level, log_weight)
        return Batch(blocks, person, self._wages(person, log_wages), level, packed)


def _lattice(dimensions: int, tries: int) -> np.ndarray:
    """Evenly spread points of the unit cube, in order along its first axis."""
    from scipy.stats import qmc

    if dimensions == 0:
        return np.zeros((1, 0))
    power = int(np.ceil(np.log2(max(tries, 16 if dimensions == 1 else 64))))
    points = qmc.Sobol(dimensions, scramble=False).random_base2(power)
    return points[np.argsort(points[:, 0])]
