"""A few imputations, for each couple, of all that its row leaves unknown.

They are drawn once, at a central draw. Every draw and reform then meets the same imputations,
reweighted to the draw's own parameters, so a tax system prices each only once for a reform.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, ndtri, softmax

from bayeswork.families.couples.kernels.layout import IMPLIED
from bayeswork.families.couples.nodes import STAGGERS, Rule, alike, incomes_in_cells, place_nodes
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.population import large_parts
from bayeswork.families.couples.values import log_values, report_chances
from bayeswork.inference.parameters import Values
from bayeswork.numerics import WIDTH

# How many are drawn: in all, and the fewest and most for one couple. With two, reweighting
# would lose a third of the uncertainty about wages.
_IF_OBSERVED, _IF_PREDICTED = (56_000, 8, 256), (100_000, 4, 256)
_MANY = 2000  # couples, among whom the errors of a coarse grid cancel
_COUPLES_AT_ONCE, _ENTRIES_AT_ONCE = 256, 50_000


@dataclass(frozen=True)
class Batch:
    """Whole blocks of couples, with about as many imputations each."""

    people: np.ndarray  # lanes; -1 for padding
    person: np.ndarray  # likewise, but padding repeats the last couple
    rows: np.ndarray  # imputations x lanes: rows of `Imputations`; padding repeats the last
    is_real: np.ndarray  # imputations x lanes: false for that padding


@dataclass(frozen=True)
class Imputations:
    """A row for each imputation. A couple's rows are adjacent."""

    person: np.ndarray
    log_wages: np.ndarray  # rows x partners
    wages: np.ndarray  # likewise, as paid
    log_weight: np.ndarray  # as `kernels.choices` defines it
    # From the observed baseline only:
    true: np.ndarray | None = None  # rows x partners: the true level
    grid_income: np.ndarray | None = None  # rows x jobs: above subsistence, as the fit took it

    def batches(self, jobs: int) -> Iterator[Batch]:
        first = np.flatnonzero(np.diff(self.person, prepend=-1))
        counts = np.diff(first, append=len(self.person))
        # Couples with as many imputations share a block, so that little is padding.
        order = np.argsort(-counts, kind="stable")
        start = 0
        while start < len(order):
            most = counts[order[start]]
            room = min(_ENTRIES_AT_ONCE // (most * jobs), _COUPLES_AT_ONCE)
            own = order[start : start + WIDTH * max(room // WIDTH, 1)]
            start += len(own)
            padded = np.pad(own, (0, -len(own) % WIDTH), mode="edge")
            person, steps = self.person[first[padded]], np.arange(most)[:, None]
            people = np.where(np.arange(len(padded)) < len(own), person, -1)
            rows = first[padded] + np.minimum(steps, counts[padded] - 1)
            yield Batch(people, person, rows, steps < counts[padded])


def from_offers(observed: ObservedCouples, central: Values, count: int = 0) -> Imputations:
    """For the predicted baseline: `count` wages for each couple, or as many as suit the sample."""
    from scipy.stats import qmc

    offers, people = observed.offers(central), np.argsort(observed.rank)
    count = count or _how_many(len(people), *_IF_PREDICTED)
    lattice = qmc.Sobol(2, scramble=False).random_base2(int(np.log2(count)) * any(offers.sds))
    person = np.repeat(people, len(lattice))
    # Neighbours' lattices are staggered, so that their errors cancel in the mean.
    shifts = np.outer(STAGGERS[2:], 1 + observed.rank[person])
    uniform = (np.tile(lattice.T, len(people)) + shifts) % 1
    scores = offers.correlated(ndtri(np.clip(uniform, 1e-12, 1 - 1e-12)))
    log_wages = [offers.log_wage(p, person, scores[p]) for p in range(2)]
    wages = [offers.paid(p, person, log_wages[p]) for p in range(2)]
    log_weight = np.broadcast_to(-offers.log_density(*scores), len(person))
    return Imputations(person, np.column_stack(log_wages), np.column_stack(wages), log_weight)


def given_choices(observed: ObservedCouples, central: Values) -> Imputations:
    """For the observed baseline: wages and true jobs, in proportion to their posterior chances."""
    fineness = 0 if len(observed.rows) > _MANY else 1
    tries = _how_many(len(observed.rows), *_IF_OBSERVED)
    parts = [
        _resample(observed, {**observed.structure.fixed, **central}, rule, people[part], tries)
        for rule, people in alike(observed, observed.recorded_log_wage, fineness)
        for part in large_parts(len(people), rule.size)
    ]
    return Imputations(*map(np.concatenate, zip(*parts, strict=True)))


def _how_many(couples: int, in_all: int, fewest: int, most: int) -> int:
    return int(np.clip(in_all / couples, fewest, most))


def _resample(
    observed: ObservedCouples, central: Values, rule: Rule, people: np.ndarray, tries: int
) -> list[np.ndarray]:
    """The fields of `Imputations`, for some couples with the same unknowns.

    The candidates are every true job at every point of the likelihood's integral.
    """
    couples, offers, person = observed.population, observed.offers(central), people[:, None]
    nodes = place_nodes(observed, offers, observed.recorded_log_wage, rule, people)
    income = incomes_in_cells(observed, rule, people, nodes)
    consumption = np.exp(observed.log_consumption(income))[:, rule.cells[0]]
    scores, widths, reports = [], 0.0, []
    for p, (partner, node) in enumerate(zip(couples.partners, rule.points.T, strict=True)):
        scores.append(offers.score(p, person, nodes[p].log_wages)[:, node])
        widths = widths + nodes[p].log_widths[:, node, None]
        chances = report_chances(partner, central)[observed.level[person, p]]
        if rule.known[p] == IMPLIED:
            chances = chances * (node[:, None] + 1 == np.arange(rule.levels[p]))
        reports.append(chances)
    shape = consumption.shape  # couples x points x jobs
    by_level = consumption.reshape(*shape[:2], *rule.levels)
    logs = log_softmax(
        log_values(couples, central, person, by_level, scores).reshape(shape), axis=2
    )
    logs += offers.log_density(*scores)[..., None]
    with np.errstate(divide="ignore"):
        both = reports[0][..., :, None] * reports[1][..., None, :]
        logs += np.log(both.reshape(*both.shape[:2], -1))

    # Systematic resampling.
    cumulative = softmax((logs + widths).reshape(len(people), -1), axis=1).cumsum(axis=1)
    start = ((1 + observed.rank[person]) * STAGGERS[2]) % 1
    passed = np.minimum(np.floor(tries * cumulative / cumulative[:, -1:] + start), tries)
    repeats = np.diff(passed, axis=1, prepend=0).reshape(shape)
    member, point, job = np.nonzero(repeats)
    node = rule.points[point].T
    return [
        people[member],
        np.column_stack([nodes[p].log_wages[member, node[p]] for p in range(2)]),
        np.column_stack([nodes[p].wages[member, node[p]] for p in range(2)]),
        np.log(repeats[member, point, job]) - logs[member, point, job],
        np.column_stack(np.unravel_index(job, rule.levels)),
        income[member[:, None], rule.cells[0][point]],
    ]
