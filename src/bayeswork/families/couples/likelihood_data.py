"""The sample as the likelihood kernel reads it."""

from functools import lru_cache

import numpy as np

from bayeswork.core.hardware import require_memory
from bayeswork.families.couples.kernels import layout as lay
from bayeswork.families.couples.nodes import Rule, alike, incomes_in_cells, place_nodes
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.parameters import Offers
from bayeswork.inference.parameters import Values
from bayeswork.numerics import WIDTH, aligned

_BYTES_A_CELL = 32  # while its table is made


def fit_weights(observed: ObservedCouples) -> np.ndarray:
    """The weights, scaled to a mean of 1: 1 x couples."""
    weights = observed.population.weights
    return weights[None] / weights.mean()


def cell_count(observed: ObservedCouples, log_wages: np.ndarray, fineness: int) -> int:
    return sum(rule.size * len(people) for rule, people in alike(observed, log_wages, fineness))


class KernelData:
    """Makes the arguments of `log_likelihood` after theta and the weights.

    A tax engine is slow, so no table is priced again that is sure to be the same. `log_wages` are
    those that count as seen.
    """

    def __init__(self, observed: ObservedCouples, log_wages: np.ndarray) -> None:
        self._observed, self._log_wages = observed, log_wages
        self._settled: dict[tuple[int, int], list[np.ndarray]] = {}  # where no wage is unseen
        # A fit checks its grid against a finer one, and then goes back.
        self._made = lru_cache(maxsize=2)(self._make)

    def __call__(self, values: Values, fineness: int) -> list[np.ndarray]:
        """The nodes of unseen wages are placed by the wage parameters in `values`."""
        start = self._observed.wage_start
        return self._made(tuple(values.get(name, own) for name, own in start.items()), fineness)

    def _make(self, wage_values: tuple[float, ...], fineness: int) -> list[np.ndarray]:
        observed = self._observed
        require_memory(
            _BYTES_A_CELL * cell_count(observed, self._log_wages, fineness),
            "The table of budgets at unseen wages",
            "Use fewer couples or fewer points in jobs.hours.",
        )
        offers = observed.offers(dict(zip(observed.wage_start, wage_values, strict=True)))
        parts = []
        starts = np.zeros(lay.NODES, dtype=int)  # of a part's cells, points and nodes
        for rule, members in alike(observed, self._log_wages, fineness):
            people, reported = _in_blocks(observed.level, members)
            tables = self._settled.get(rule.known) or self._tables(offers, rule, people)
            if lay.UNSEEN not in rule.known:
                self._settled[rule.known] = tables
            design, log_wages, log_widths, table = tables
            blocks = _blocks(rule, reported)
            blocks[:, : lay.NODES] += starts
            starts += [len(table), len(rule.points), 0, len(log_wages), len(log_wages)]
            cells = rule.cells[0]
            parts.append((blocks, people, design, log_wages, log_widths, rule.points, cells, table))
        joined = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        layout = [aligned(a) if a.dtype == float else np.ascontiguousarray(a) for a in joined]
        return [*observed.structure.grid, *layout]

    def _tables(self, offers: Offers, rule: Rule, people: np.ndarray) -> list[np.ndarray]:
        """The design, log wages, log widths and log c of some blocks, as in `Layout`."""
        observed = self._observed
        members, lanes = np.unique(np.where(people < 0, people[:, :1], people), return_inverse=True)
        nodes = place_nodes(observed, offers, self._log_wages, rule, members)
        by_couple = (
            observed.structure.design[members],
            np.hstack([own.log_wages for own in nodes]),
            np.hstack([own.log_widths for own in nodes]),
            observed.log_consumption(incomes_in_cells(observed, rule, members, nodes)),
        )
        design, *others = (table[lanes].swapaxes(1, 2) for table in by_couple)
        return [design, *(table.reshape(-1, WIDTH) for table in others)]


def _in_blocks(level: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Blocks of couples who reported the same job: blocks x WIDTH, and blocks x partners."""
    people = []
    for job in np.unique(level[members], axis=0):
        own = members[(level[members] == job).all(axis=1)]
        people.append(np.pad(own, (0, -len(own) % WIDTH), constant_values=-1).reshape(-1, WIDTH))
    blocks = np.concatenate(people)
    return blocks, level[blocks[:, 0]]


def _blocks(rule: Rule, reported: np.ndarray) -> np.ndarray:
    """`Layout.blocks`, as if these came first."""
    number, nodes = np.arange(len(reported)), [len(rule.scores(p)) for p in range(2)]
    first_node = number * sum(nodes)
    starts = number * rule.size, np.tile([0, len(rule.points)], (len(number), 1))
    shared = np.tile([*nodes, *rule.known], (len(number), 1))
    return np.column_stack([*starts, first_node, first_node + nodes[0], shared, reported])
