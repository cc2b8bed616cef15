"""The data that a mixed logit is fitted to."""

import numpy as np

from bayeswork.data.rows import Rows
from bayeswork.families.logit.correlations import refuse_own_priors
from bayeswork.families.logit.kernels.layout import ObservedChoices
from bayeswork.families.mixed_logit.population import Population
from bayeswork.families.mixed_logit.spec import LogitSpec
from bayeswork.inference.parameters import FirstStep


class Observed(Population):
    """A population whose choices are known, and can identify every term."""

    def __init__(self, spec: LogitSpec, rows: Rows) -> None:
        super().__init__(spec, rows)
        self.parameters = self.tastes.parameters
        refuse_own_priors(spec.priors, self.tastes)
        self.first_step = FirstStep()
        self.sampling_design = self.people.sampling_design
        self.design = self.tastes.design(self.choice_sets, self.covariates, self.formula.key)
        self.is_chosen = self.situations.chosen[self.order]  # by alternative in `choice_sets`

    def choices(self) -> ObservedChoices:
        """The choices, each with one choice set and one candidate of weight 1."""
        count = len(self.choice_sets.size)
        return ObservedChoices(
            person=self.situations.person,
            situation=np.arange(count),
            choice_set=np.arange(count),
            position=np.flatnonzero(self.is_chosen) - self.choice_sets.first,
            powers=np.zeros((count, 0)),
            offset=np.zeros(count),
        )

    def signature(self) -> list[float]:
        attributes = self.choice_sets.attributes
        weight = self.people.weight[self.situations.person]
        return [*(weight @ attributes[self.is_chosen]).tolist(), *attributes.sum(axis=0).tolist()]
