"""From results by person to means by group, under each draw's weights."""

import numpy as np

from bayeswork.families.labour.people import People
from bayeswork.policy.bootstrap import WeightedDraws


class GroupSums:
    """Weighted sums over the groups of the report."""

    def __init__(self, people: People, everything: WeightedDraws) -> None:
        self._weights = people.population.weights[:, None]
        self._groups = np.column_stack(list(people.groups.values()))
        self._sizes = everything.sizes(self._groups * self._weights)

    def sizes(self, draws: WeightedDraws) -> np.ndarray:
        """The sum of the weights: draws x groups."""
        return self._sizes[draws.position]

    def sums(
        self,
        draws: WeightedDraws,
        results: np.ndarray,
        people: np.ndarray,
        groups: np.ndarray | None = None,
    ) -> np.ndarray:
        """Sum results x distinct draws x lanes into results x draws x groups.

        `people` is who is in each lane, and -1 for padding. `groups` (lanes x groups) replaces the
        groups of the report.
        """
        members = (self._groups[people] if groups is None else groups) * self._weights[people]
        return draws.sums(results, people, members * (people >= 0)[:, None])
