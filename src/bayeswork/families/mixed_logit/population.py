"""A study's people and their choice sets, with the features and the tastes for them."""

import numpy as np

from bayeswork.data.formulas import Design, Formula
from bayeswork.data.ranges import measure_columns, measure_weights
from bayeswork.data.rows import Rows
from bayeswork.families.logit.kernels.layout import ChoiceSets
from bayeswork.families.logit.people import DecisionMakers
from bayeswork.families.mixed_logit.parameters import tastes_for, without_references
from bayeswork.families.mixed_logit.situations import read_situations
from bayeswork.families.mixed_logit.spec import LogitSpec
from bayeswork.families.mixed_logit.wide import as_long


class Population:
    """Who chooses among what. With `observed=False`, the data need not hold their choices."""

    def __init__(self, spec: LogitSpec, rows: Rows, *, observed: bool = True) -> None:
        self.spec = spec
        self.rows = rows = as_long(rows, spec)
        self.situations = situations = read_situations(rows, spec, observed=observed)
        self.people = DecisionMakers.read(rows, situations.person[situations.situation], spec.data)
        # The row of the data for each alternative in `choice_sets`.
        self.order = situations.in_order(situations.available)
        self.formula = Formula(spec.utility.terms, "utility.terms")
        design = self.formula.design(rows.take(self.order))
        design, references = without_references(design, situations.situation[self.order])
        self._feature_names = design.names
        self.tastes, self.signs = tastes_for(design.names, spec.utility)
        self.choice_sets = self._as_choice_sets(design, self.order)
        self.covariates = np.ones((len(situations.person), 1))  # the formula holds any others

        notes = rows.audit.notes
        notes += [f"'{name}' is the reference, with a taste of 0." for name in references]
        notes += self.people.notes(np.bincount(situations.person), len(self.tastes.random))
        texts = [*self.formula.texts, *spec.report.outcomes.values()]
        measure_columns(rows, texts, situations.available)
        measure_weights(rows, spec.data.weight, spec.data.frequency)

    def people_in(self, situations: np.ndarray) -> float:
        """The number of people in these situations, given by number or as a mask."""
        return float(self.people.count[np.unique(self.situations.person[situations])].sum())

    def choice_sets_of(self, rows: Rows, order: np.ndarray) -> ChoiceSets:
        """The choice sets in changed rows, of which those in `order` are available."""
        return self._as_choice_sets(self.formula.design_like(rows.take(order)), order)

    def _as_choice_sets(self, design: Design, order: np.ndarray) -> ChoiceSets:
        columns = [design.names.index(name) for name in self._feature_names]
        size = np.bincount(self.situations.situation[order])
        return ChoiceSets(
            shared=np.ones((size.max(), len(columns))),
            attribute_column=np.arange(len(columns)),
            attributes=design.matrix[:, columns] * self.signs,
            size=size,
        )
