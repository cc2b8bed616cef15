"""The wages at which each couple's budgets are needed, and net income there.

`kernels/layout.py` defines level, job, node, point and cell.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeswork.families.couples.kernels import layout as lay
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.parameters import Offers
from bayeswork.families.couples.population import in_large_calls

STAGGERS = np.sqrt([2, 3, 5, 7]) % 1  # steps from one couple to the next; no two fall in step
_FURTHEST, _BEYOND = 4.0, 0.6  # normal scores: of the last node, and of a corner beyond it


@dataclass(frozen=True)
class Nodes:
    """One partner's nodes. The arrays are couples x nodes."""

    log_wages: np.ndarray
    wages: np.ndarray  # as paid
    log_widths: np.ndarray  # of the log wages that an unseen node stands for, up to a constant


@dataclass(frozen=True)
class Rule:
    """The points and cells of couples of whose wages the same is known."""

    known: tuple[int, int]
    levels: tuple[int, int]
    fineness: int  # a step of it halves the spacing of unseen nodes, and widens their range

    @property
    def spacing(self) -> float:
        return 0.5**self.fineness

    def scores(self, partner: int) -> np.ndarray:
        """The evenly spaced normal scores of unseen nodes, and 0 for each other node."""
        if self.known[partner] == lay.UNSEEN:
            count = round((_FURTHEST + 0.5 * min(self.fineness, 2)) / self.spacing)
            return self.spacing * np.arange(-count, count + 1)
        return np.zeros(self.levels[partner] - 1 if self.known[partner] == lay.IMPLIED else 1)

    @cached_property
    def points(self) -> np.ndarray:
        """Points x partners. Those far out for both partners carry no weight."""
        first, second = self.scores(0), self.scores(1)
        radius = max(first.max(), second.max()) + _BEYOND
        return np.argwhere(np.hypot(first[:, None], second) < radius)

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cell of each job at each point; then each cell's level and node, by partner.

        Cells are numbered as the kernel first meets them, so that it reads the table in order.
        """
        level = np.indices(self.levels).reshape(2, 1, -1)
        node = np.where(level > 0, self.points.T[:, :, None], 0)
        keys = np.concatenate([np.broadcast_to(level, node.shape), node]).reshape(4, -1)
        codes = np.ravel_multi_index(tuple(keys), keys.max(axis=1) + 1)
        _, first, cell = np.unique(codes, return_index=True, return_inverse=True)
        met = np.argsort(first)
        distinct = keys[:, first[met]]
        return np.argsort(met)[cell].reshape(len(self.points), -1), distinct[:2], distinct[2:]

    @property
    def size(self) -> int:
        """How many cells a couple has."""
        return self.cells[1].shape[1]


def alike(
    observed: ObservedCouples, log_wages: np.ndarray, fineness: int
) -> Iterator[tuple[Rule, np.ndarray]]:
    """Each rule that is needed, with its couples in order of rank.

    `log_wages` are those that count as seen: couples x partners, and NaN elsewhere.
    """
    known = np.empty(log_wages.shape, dtype=int)
    for p, partner in enumerate(observed.spec.partners.values()):
        if_seen = lay.IMPLIED if partner.misreports else lay.SEEN
        modelled = np.where(np.isnan(log_wages[:, p]), lay.UNSEEN, if_seen)
        known[:, p] = modelled if partner.wages.mean else lay.GIVEN
    order = np.argsort(observed.rank)
    for pair in np.unique(known, axis=0):
        rule = Rule(tuple(pair.tolist()), observed.population.levels, fineness)
        yield rule, order[(known[order] == pair).all(axis=1)]


def place_nodes(
    observed: ObservedCouples, offers: Offers, log_wages: np.ndarray, rule: Rule, people: np.ndarray
) -> list[Nodes]:
    """Each partner's nodes for these couples. `log_wages` are as in `alike`."""
    person, found = people[:, None], []
    for p, partner in enumerate(observed.population.partners):
        seen, widths = log_wages[person, p], np.zeros((len(people), len(rule.scores(p))))
        if rule.known[p] == lay.UNSEEN:
            # Staggering the couples' grids lets their errors at kinks and notches cancel.
            stagger = (observed.rank[person] * STAGGERS[p]) % 1 - 0.5
            scores = rule.scores(p) + rule.spacing * stagger
            if rule.known[1 - p] != lay.UNSEEN:  # go by what the other's wage tells of this one
                other = np.nan_to_num(offers.score(1 - p, person, log_wages[person, 1 - p]))
                scores = offers.correlated(np.array(np.broadcast_arrays(other, scores)))[1]
            nodes = offers.log_wage(p, person, scores)
            widths = np.log(offers.shapes[p].derivative(scores))
            found.append(Nodes(nodes, offers.paid(p, person, nodes), widths))
            continue
        nodes = np.where(np.isnan(seen), offers.means[person, p], seen)
        if rule.known[p] == lay.IMPLIED:
            grid = partner.spec.jobs.grid
            is_reported = observed.level[person, p] == np.arange(1, len(grid))
            nodes = nodes + np.log(np.where(is_reported, 1, observed.hours[person, p] / grid[1:]))
        found.append(Nodes(nodes, np.exp(nodes), widths))
    return found


def incomes_in_cells(
    observed: ObservedCouples, rule: Rule, people: np.ndarray, nodes: list[Nodes]
) -> np.ndarray:
    """Net income above subsistence: couples x cells."""
    couples, (_, level, node) = observed.population, rule.cells
    hours = [own.spec.jobs.grid[level[p]] for p, own in enumerate(couples.partners)]

    def price(part: slice) -> np.ndarray:
        wages = [own.wages[part][:, node[p]] for p, own in enumerate(nodes)]
        net = couples.tax.net_income(couples.at(people[part, None], hours, wages))
        return net - observed.spec.utility.subsistence

    return in_large_calls(price, (len(people), rule.size))
