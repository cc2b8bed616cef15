"""Who makes the choices, and how much each of them counts."""

from dataclasses import dataclass

import numpy as np

from bayeswork.core.spec import Data, Text
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import SamplingDesign, read_design
from bayeswork.data.weights import frequencies, of_person


class PeopleData(Data):
    frequency: Text | None = None


@dataclass(frozen=True)
class DecisionMakers:
    count: np.ndarray  # by person: their frequency
    weight: np.ndarray  # by person: the count times any survey weight
    sampling_design: SamplingDesign

    @classmethod
    def read(cls, rows: Rows, person: np.ndarray, data: PeopleData) -> "DecisionMakers":
        count = frequencies(rows, person, data.frequency)
        rows.audit.people = int(count.sum())
        weight = count * of_person(rows, person, data.weight, "data.weight")
        return cls(count, weight, read_design(rows, data, person, count))

    @property
    def fit_weight(self) -> np.ndarray:
        """Each person's weight in the likelihood. They add up to the number of people."""
        return self.weight * (self.count.sum() / self.weight.sum())

    def notes(self, situations: np.ndarray, random: int) -> list[str]:
        """Notes for the audit. `situations` is by person, and `random` counts random tastes."""
        notes = []
        if random and not np.allclose(self.fit_weight, 1):
            notes.append(
                "With weights, tastes are integrated out rather than sampled, which is far slower."
            )
        if random and situations.max() == 1:
            notes.append(
                "Each person makes one choice, which says little about how tastes differ. If "
                "people choose several times, say who they are in data.person."
            )
        return notes
