"""The data that the contract choice model is fitted to."""

import numpy as np

from bayeswork.data.rows import Rows
from bayeswork.families.contract_choice.physicians import Physicians
from bayeswork.families.contract_choice.regimes import Regimes
from bayeswork.families.contract_choice.spec import ContractSpec
from bayeswork.families.logit.correlations import refuse_own_priors
from bayeswork.inference.parameters import FirstStep


class Observed(Physicians):
    """Physicians whose practices and contracts are known, and can identify every term."""

    def __init__(self, spec: ContractSpec, rows: Rows) -> None:
        super().__init__(spec, rows)
        self.parameters = self.tastes.parameters
        self.first_step = FirstStep()
        self.sampling_design = self.people.sampling_design
        refuse_own_priors(spec.priors, self.tastes)
        self.priors = self.utility.priors(spec.priors, self.tastes)
        self.regimes = Regimes(self)
        covariates = self.covariates[self.regimes.choices.situation]
        key = "utility (see utility.omit)"
        self.design = self.tastes.design(self.regimes.choice_sets, covariates, key)

    def signature(self) -> list[float]:
        sets, choices = self.regimes.choice_sets, self.regimes.choices
        tables = [
            sets.attributes,
            sets.features(choices.choice_set, choices.position),
            self.covariates,
        ]
        return np.concatenate([table.sum(axis=0) for table in tables]).tolist()
