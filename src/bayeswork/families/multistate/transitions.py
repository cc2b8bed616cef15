"""One transition: who is at risk of it and when, and its parameters."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from bayeswork.data.formulas import INTERCEPT, Design, Formula
from bayeswork.errors import InputError, counted, listing
from bayeswork.families.multistate.parameters import hazard_parameters, parameter
from bayeswork.families.multistate.spec import Hazard
from bayeswork.inference.parameters import Parameter

_COARSE = 0.05  # the coarseness of times from which a parametric baseline gets a caution
_BIASED = 0.04  # likewise for the bias from small workplaces
_FOR_RANK = 50_000  # rows, after which a design of full rank needs no further look
_BY_ROW = ("rows", "person", "spell", "start", "stop", "event", "leaves", "cluster")


@dataclass(frozen=True)
class Transition:
    """One move between states, with the rows at risk of it. Arrays are by row unless stated."""

    name: str
    prefix: str | None  # of its parameters; a lone event has none
    origin: int
    destination: int
    settings: Hazard
    formula: Formula
    terms: list[str]
    centre: np.ndarray  # by term: the mean
    x: np.ndarray  # terms x rows, less `centre`
    rows: np.ndarray  # in the sample
    person: np.ndarray
    spell: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    cuts: np.ndarray  # between the pieces of the baseline
    event: np.ndarray  # whether the row ends in this transition
    leaves: np.ndarray  # by this or any other transition
    weight: np.ndarray  # in the likelihood
    count: np.ndarray  # the frequency
    cluster: np.ndarray
    clusters: int  # how many the sample has

    @property
    def is_cox(self) -> bool:
        return self.settings.baseline == "cox"

    @property
    def is_within(self) -> bool:
        """Whether only comparisons within a workplace count."""
        return self.settings.clusters in ("fixed", "stratified")

    @property
    def has_frailties(self) -> bool:
        """Whether each person has a frailty."""
        return self.settings.people == "random"

    @property
    def ignores_repeats(self) -> bool:
        """Whether someone has several spells, which the likelihood takes as independent."""
        return not self.has_frailties and len(np.unique(self.spell)) > len(np.unique(self.person))

    @property
    def holder(self) -> np.ndarray:
        """By row: the *holder* of its frailty, which is its person.

        Under workplace effects, a person is a new holder in each workplace.
        """
        return self.holder_of(self.person, self.cluster)

    def holder_of(self, person: np.ndarray, cluster: np.ndarray) -> np.ndarray:
        if self.settings.clusters == "none":
            return person * self.clusters
        return person * self.clusters + cluster

    def needed_for_frailties(self) -> str:
        """What else must change before people can have frailties, as the end of a sentence."""
        if self.settings.clusters == "stratified":
            return ', with baseline = "piecewise" and clusters = "fixed" or "random"'
        is_refused = self.is_cox and self.settings.clusters != "none"
        return ', with baseline = "piecewise"' if is_refused else ""

    @property
    def edges(self) -> np.ndarray:
        """Where the pieces of a parametric baseline begin."""
        cuts = self.cuts if self.settings.baseline == "piecewise" else np.zeros(0)
        return np.array([min(self.start.min(), 0.0), *cuts])

    @property
    def pieces(self) -> list[str]:
        """The names of the pieces of a parametric baseline."""
        cuts = [f"{cut:.10g}" for cut in self.edges[1:]]
        inner = [f"{low} to {high}" for low, high in pairwise(cuts)]
        return [f"up to {cuts[0]}", *inner, f"over {cuts[-1]}"] if cuts else [""]

    @property
    def crude_rate(self) -> float:
        return float(self.weight @ self.event / (self.weight @ (self.stop - self.start)))

    @property
    def coarseness(self) -> float:
        """When someone makes the move, the share of the others at risk who make it then too."""
        times, place = np.unique(self.stop[self.event], return_inverse=True)
        tied, present = np.bincount(place, self.count[self.event]), np.zeros(len(times) + 1)
        for sign, ends in ((1, self.start), (-1, self.stop)):
            present += sign * np.bincount(
                np.searchsorted(times, ends, "right"), self.count, len(present)
            )
        others = np.maximum(np.cumsum(present)[:-1] - 1, 1)
        return float(np.average((tied - 1) / others, weights=tied))

    def rounding_caution(self) -> str:
        if self.is_cox or (share := self.coarseness) < _COARSE:
            return ""
        return (
            f"The times of {self.name} are coarse: {share:.0%} of those at risk make the move at "
            f"the same moment. A {self.settings.baseline} baseline takes times as exact, which "
            f'pulls coefficients towards 0 by roughly {share / 2:.0%}. Use baseline = "cox".'
        )

    @property
    def small_workplace_bias(self) -> float:
        """Roughly the share by which an effect for each workplace inflates the coefficients.

        As measured, it is the share of spells that end in the move, over the moves in a
        workplace: one over its spells, so few events alone do little harm if the move is rare.
        """
        if not self.is_within or (self.is_cox and self.settings.clusters == "stratified"):
            return 0.0
        first = np.unique(self.spell * self.clusters + self.cluster, return_index=True)[1]
        spells = np.bincount(self.cluster[first], self.count[first], self.clusters)
        events = self.by_cluster(self.count * self.event) * (spells > 1)
        if not (self.terms and events.any()):
            return 0.0
        bias = float(np.average(1 / np.maximum(spells, 1), weights=events))
        if self.settings.baseline == "constant":  # exact where no spell is cut short
            bias *= min(2 * (1 - events.sum() / spells[spells > 1].sum()), 1)
        return bias

    def small_workplace_caution(self) -> str:
        if (bias := self.small_workplace_bias) < _BIASED:
            return ""
        events = self.by_cluster(self.count * self.event)
        return (
            f"Workplaces have too few moves each for an effect of their own on {self.name}: "
            f"{events[events > 0].mean():.1f} on average, where there are any. That can push "
            f"coefficients away from 0 by roughly {bias:.0%}, which the intervals do not allow "
            'for. Use baseline = "cox" with clusters = "stratified", or clusters = "random".'
        )

    @property
    def parameters(self) -> list[Parameter]:
        """The parameters, in the order of the kernel's theta."""
        return hazard_parameters(self.prefix, self.settings, self.terms, self.pieces)

    def named(self, block: str, term: str) -> str:
        """The full name of this transition's parameter for a block and a term."""
        return parameter(self.prefix, block, term, term).name

    def changed(self, **settings: Any) -> Self:
        """The same rows under other settings of the hazard."""
        return replace(self, settings=self.settings.model_copy(update=settings))

    def with_terms(self, kept: list[int]) -> Self:
        if len(kept) == len(self.terms):
            return self
        terms = [self.terms[k] for k in kept]
        return replace(self, terms=terms, centre=self.centre[kept], x=self.x[kept])

    def part(self, share: np.ndarray) -> Self:
        """With only this share of each row, and without the rows where that is 0."""
        among = share > 0
        arrays = {name: getattr(self, name)[among] for name in _BY_ROW}
        arrays |= {
            "weight": (self.weight * share)[among],
            "count": (self.count * share)[among].round(),
        }
        return replace(self, x=np.ascontiguousarray(self.x[:, among]), **arrays)

    def by_cluster(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.cluster, values, self.clusters)

    def covariance_root(self) -> np.ndarray:
        """The lower Cholesky factor of the covariance of the covariates."""
        return np.linalg.cholesky((self.x * self.count) @ self.x.T / self.count.sum())

    def check(self) -> None:
        """Refuse by name what these rows cannot identify, wherever the events fall."""
        key, who = self.formula.key, f"the rows at risk of {self.name}"
        if self.settings.baseline == "piecewise":
            ends = [*self.edges[1:], np.inf]
            for piece, low, high in zip(self.pieces, self.edges, ends, strict=True):
                if not ((self.start < high) & (self.stop > low)).any() or high <= low:
                    raise InputError(
                        f"cuts: nobody is at risk of {self.name} in the piece '{piece}'; times run "
                        f"from {self.start.min():g} to {self.stop.max():g}. Remove a cut."
                    )
        if len(self.identified(np.zeros(len(self.rows), dtype=int))) < len(self.terms):
            matrix = np.column_stack([np.ones(len(self.rows)), self.x.T + self.centre])
            Design(key, [INTERCEPT, *self.terms], matrix.round(12)).check_rank(who=who)
        if self.is_within and (terms := self._unidentified(self.cluster)):
            raise InputError(
                f"{key}: {terms} cannot be told from the workplace effects among {who}: within "
                "every cluster it is constant, or follows from the other terms. Move it to "
                'workplaces.regression, or set clusters = "random".'
            )
        if self.settings.baseline != "constant" and (
            terms := self._unidentified(self._baseline_groups())
        ):
            raise InputError(
                f"{key}: {terms} cannot be told from the baseline among {who}: it changes only "
                'with time. Remove it, or use another clock or baseline = "constant".'
            )

    def identified(self, groups: np.ndarray) -> list[int]:
        """The terms that still vary, given the terms before them, within these groups."""
        size = np.maximum(np.bincount(groups), 1)
        means = np.array([np.bincount(groups, x) / size for x in self.x]).reshape(-1, len(size))
        spread = np.array([np.sqrt(np.mean(x**2)) for x in self.x])
        spread = np.where(spread > 1e-12 * np.abs(self.centre), spread, np.inf)
        kept: list[int] = []
        for step in dict.fromkeys([1 + len(groups) // _FOR_RANK, 1]):
            rest = (self.x[:, ::step] - means[:, groups[::step]]) / spread[:, None]
            kept = []
            for k, column in enumerate(rest):
                if (length := np.linalg.norm(column)) > 1e-7 * np.sqrt(len(column)):
                    kept.append(k)
                    rest[k + 1 :] -= np.outer(rest[k + 1 :] @ column / length**2, column)
            if len(kept) == len(self.terms):
                break
        return kept

    def describe(self) -> list[str]:
        """Notes for the audit."""
        notes = [text for text in (self.rounding_caution(), self.small_workplace_caution()) if text]
        if self.leaves.all():
            notes.append(f"No row at risk of {self.name} is censored.")
        no_events = (self.by_cluster(self.weight) > 0) & (self.by_cluster(self.event) == 0)
        if self.is_within and no_events.any():
            notes.append(
                f"In {counted(no_events.sum(), 'workplace')} nobody makes the move {self.name}, so "
                "the estimates of its covariates do not use them."
            )
        return notes

    def _unidentified(self, groups: np.ndarray) -> str:
        """The terms that are not identified within these groups, as a list for a message."""
        kept = self.identified(groups)
        return listing(f"'{term}'" for k, term in enumerate(self.terms) if k not in kept)

    def _baseline_groups(self) -> np.ndarray:
        """Groups of rows that never share a value of the baseline with another group."""
        start, stop = self.start, self.stop
        if not self.is_cox:
            start = np.searchsorted(self.edges, start, "right") - 1
            stop = np.searchsorted(self.edges, stop, "left")
        order, groups = np.argsort(start), np.zeros(len(start), dtype=int)
        groups[order[1:]] = np.cumsum(start[order][1:] >= np.maximum.accumulate(stop[order])[:-1])
        return groups
