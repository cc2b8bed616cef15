"""The people whose futures are predicted, and for how long."""

from collections.abc import Mapping

import numpy as np

from bayeswork.data.changes import changed
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.transitions import Transition
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.groups import find_groups

_MOST, _LEAST_IN_GROUP = 10_000, 500  # units to predict for: in all, and in a reported group


class Cohort:
    """The units to predict for: people if the data follow them between states, or else spells.

    Unless `whole`, a weighted sample stands for a large number of units.
    """

    def __init__(self, observed: Observed, *, whole: bool = False) -> None:
        self.observed, histories = observed, observed.histories
        unit = observed.person if observed.is_recurrent else histories.spell
        self.unit_of_row = np.unique(unit, return_inverse=True)[1]
        self._order = np.lexsort([histories.start, histories.spell])
        first = self._first_among(np.ones(len(unit), dtype=bool))
        groups = find_groups(observed.rows, observed.spec.report, {}, first)
        weight = observed.weight[first]
        self.sizes = np.array([weight @ members for members in groups.values()])
        self.people = {name: observed.people_in(first[members]) for name, members in groups.items()}
        self.follow_up = np.bincount(self.unit_of_row, histories.stop - histories.start)
        self.horizon = observed.spec.report.horizon or float(
            np.quantile(self.follow_up, 0.9 if observed.is_recurrent else 0.99, method="higher")
        )
        # Those whom one row counts have the same history, but each a frailty of their own.
        is_apart = not whole and any(t.has_frailties for t in observed.transitions)
        copies = observed.count[first] if is_apart else np.ones(len(first))
        chance = copies if whole else copies * _inclusion(groups, copies)
        # Every so-many-th unit, in order of workplace and starting state.
        order = np.lexsort([histories.state[first], observed.cluster[first]])
        times = np.diff(np.floor(np.cumsum(chance[order]) + 0.5), prepend=0).astype(int)
        taken = np.repeat(order, times)
        self.copy = np.arange(len(taken)) - np.repeat(np.cumsum(times) - times, times)
        self.is_sample = len(taken) < copies.sum()
        self.units = taken
        self.first, self.weight = first[taken], (weight / chance)[taken]
        self.groups = {name: members[taken] for name, members in groups.items()}
        self.state, self.cluster = histories.state[self.first], observed.cluster[self.first]
        self.sources = [self._sources(transition) for transition in observed.transitions]

    def sizes_by_draw(self, draws: WeightedDraws) -> np.ndarray:
        """The sum of the weights: draws x groups."""
        members = np.column_stack(list(self.groups.values())) * self.weight[:, None]
        return draws.sizes(members, self.first) * (self.sizes / members.sum(axis=0))

    def last_rows(self) -> np.ndarray:
        """Each unit's last row."""
        order = self._order[::-1]
        return order[np.unique(self.unit_of_row[order], return_index=True)[1]][self.units]

    def designs(self, changes: Mapping[str, str], key: str) -> list[np.ndarray]:
        """Each transition's covariates after these changes: terms x units, centred as fitted."""
        found = []
        for transition, source in zip(self.observed.transitions, self.sources, strict=True):
            rows = self.observed.rows.take(source)
            read = rows.names(*transition.formula.texts)
            relevant = {name: text for name, text in changes.items() if name.casefold() in read}
            design = transition.formula.design_like(changed(rows, relevant, f"{key}, covariates"))
            matrix = design.matrix[:, [design.names.index(term) for term in transition.terms]]
            found.append((matrix - transition.centre).T)
        return found

    def _first_among(self, among: np.ndarray) -> np.ndarray:
        """Each unit's first row among these; -1 where it has none."""
        order, first = self._order[among[self._order]], np.full(self.unit_of_row.max() + 1, -1)
        units, place = np.unique(self.unit_of_row[order], return_index=True)
        first[units] = order[place]
        return first

    def _sources(self, transition: Transition) -> np.ndarray:
        """The row that gives each unit's covariates for a transition.

        That is its first in the transition's origin, or else its first of all. Where that lacks a
        value, it is someone else's.
        """
        observed, at_risk = self.observed, self.observed.histories.state == transition.origin
        source = self._first_among(at_risk)[self.units]
        source = np.where(source < 0, self.first, source)
        lacking = ~transition.formula.covers(observed.rows.take(source))
        donors = self._order[np.isin(self._order, transition.rows)]
        source[lacking] = donors[np.linspace(0, len(donors) - 1, lacking.sum()).astype(int)]
        return source


def _inclusion(groups: Mapping[str, np.ndarray], copies: np.ndarray) -> np.ndarray:
    """Each unit's chance of being sampled, raised in small groups."""
    everyone, *others = groups.values()
    chance = np.full(len(everyone), _MOST / copies.sum())
    for members in others:
        chance = np.maximum(chance, members * _LEAST_IN_GROUP / (members @ copies))
    return np.minimum(chance, 1)
