"""Scenarios and the changes behind elasticities, checked against the sample."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayeswork.core.records import Outcome
from bayeswork.core.spec import validate
from bayeswork.data import columns
from bayeswork.data.changes import changed
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, suggest
from bayeswork.families.logit.kernels.layout import ChoiceSets
from bayeswork.families.mixed_logit.observed import Observed
from bayeswork.families.mixed_logit.situations import flag
from bayeswork.families.mixed_logit.spec import Scenario, ScenarioList
from bayeswork.families.mixed_logit.willingness_to_pay import WillingnessToPay
from bayeswork.policy.groups import find_groups
from bayeswork.policy.scenarios import Scenarios, check_names

_MOST_SHARES = 60
_MOST_PHRASES = 4  # outcomes that the summary speaks of
_MOST_CAUSES = 40  # elasticities to an attribute of a single alternative


@dataclass(frozen=True)
class Reform:
    name: str
    description: str
    scenario: Scenario
    where: np.ndarray  # by row: whether its attributes change


@dataclass(frozen=True)
class Alternatives:
    """The alternatives that are available under a reform, in the order of their choice sets."""

    choice_sets: ChoiceSets
    situation: np.ndarray  # by alternative
    outcomes: sparse.csr_array  # alternatives x outcomes: their values if it is chosen


class Planner:
    """The outcomes, groups and reforms that a sample is simulated for."""

    def __init__(self, observed: Observed) -> None:
        self.observed = observed
        self._rows = observed.rows
        self._means = observed.spec.report.outcomes  # by name: the expression to average
        alternatives = observed.situations.labels
        # The alternatives whose shares are predicted.
        self.shares = alternatives if len(alternatives) <= _MOST_SHARES else []
        if not self.shares and not self._means:
            raise InputError(
                f"There are {len(alternatives):,} alternatives, too many for a share of each. Name "
                'what to predict, as in report.outcomes = { hours = "hours" }.'
            )
        self.groups = self._groups()
        self._columns_read = self._rows.names(*observed.formula.texts, *self._means.values())
        self.baseline = self._plan(Scenario())
        self.today = self.apply(self.baseline)
        self.causes = self._causes()
        self.willingness_to_pay = WillingnessToPay.of(observed)

    @property
    def labels(self) -> dict[str, Outcome]:
        """The outcomes by name: the shares, then the means. Shares lead only without any means."""
        shares_lead = not self._means
        labels = {}
        for k, name in enumerate(self.shares):
            has_phrase = shares_lead and (k == 0 or len(self.shares) <= _MOST_PHRASES)
            labels[f"share[{name}]"] = Outcome(
                label=f"Share choosing {name}",
                unit="share",
                headline=shares_lead,
                phrase=f"the share choosing {name}" if has_phrase else "",
            )
        for k, name in enumerate(self._means):
            labels[f"mean[{name}]"] = Outcome(
                label=f"Mean {name}",
                unit="number",
                headline=True,
                phrase=f"mean {name}" if k < _MOST_PHRASES else "",
            )
        return labels

    def reforms(self, tables: Scenarios) -> list[Reform]:
        scenarios = validate(ScenarioList, {"scenario": list(tables)}, "A scenario").scenario
        reforms = [self._plan(scenario) for scenario in scenarios]
        check_names([reform.name for reform in reforms])
        return reforms

    def apply(self, reform: Reform) -> Alternatives:
        """The alternatives under a reform. Refuses one that leaves a choice undefined."""
        observed, situations = self.observed, self.observed.situations
        scenario = reform.scenario
        key = f"scenario '{reform.name}'"
        available = situations.available
        if scenario.available:
            available = flag(self._rows, scenario.available, f"{key}, available")
        self._rows.refuse(~situations.any(available), f"{key}: nothing is available", "Leave one.")
        changing = reform.where & available
        rows = changed(self._rows, scenario.attributes, f"{key}, attributes", changing)
        if scenario.available:
            for text in observed.formula.texts:
                absent = columns.missing(rows.evaluate(text, key, numeric=False, among=available))
                problem = f"{key} opens an alternative whose {text} is missing"
                rows.refuse(absent & available, problem, "Fill it in, or set it under attributes.")

        order = situations.in_order(available)
        dummies = sparse.eye_array(len(situations.labels), len(self.shares), format="csr")
        for_shares = dummies[situations.alternative[order]]
        values = np.array([self._outcome(rows.take(order), name) for name in self._means])
        for_means = sparse.csr_array(values.reshape(-1, len(order)).T)
        sets = observed.choice_sets_of(rows, order) if scenario.stated() else observed.choice_sets
        outcomes = sparse.hstack([for_shares, for_means], format="csr")
        return Alternatives(sets, situations.situation[order], outcomes)

    def _outcome(self, rows: Rows, name: str) -> np.ndarray:
        key = f"report.outcomes.{name}"
        values = rows.evaluate(self._means[name], key)
        rows.refuse(np.isnan(values), f"{key} is missing", "Give it for every alternative.")
        return values

    def _differs_within_a_situation(self, values: np.ndarray) -> bool:
        """Whether values, one for each of today's alternatives, differ within any situation."""
        same_situation = np.diff(self.observed.situations.situation[self.observed.order]) == 0
        return bool(np.diff(values)[same_situation].any())

    def _groups(self) -> dict[str, np.ndarray]:
        """For each group of the report, whether each situation is in it."""
        observed = self.observed
        groups = find_groups(self._rows, observed.spec.report, {}, observed.order)
        for name, members in groups.items():
            if self._differs_within_a_situation(members):
                raise InputError(
                    f"report: the group '{name}' holds only some of a situation's rows. Group by "
                    "what is known before the choice; put the rest under report.outcomes."
                )
        return {name: members[observed.choice_sets.first] for name, members in groups.items()}

    def _plan(self, scenario: Scenario) -> Reform:
        key = f"scenario '{scenario.name or ''}'"
        for name in scenario.attributes:
            self._check_read(name, key)
        where = flag(self._rows, scenario.where, f"{key}, where")
        if not where.any():
            raise InputError(f'{key}: "{scenario.where}" holds in no row. Correct it.')
        description = _describe(scenario)
        return Reform(scenario.name or description, description, scenario, where)

    def _check_read(self, name: str, key: str) -> None:
        if name.casefold() not in self._columns_read:
            raise InputError(
                f"{key}: neither utility.terms nor report.outcomes reads column '{name}', so "
                f"changing it would do nothing. {suggest(name, sorted(self._columns_read))}"
            )

    def _causes(self) -> list[Reform]:
        """A rise of 1% in each attribute: in all alternatives, and in each if they are few."""
        situations = self.observed.situations
        names = self.observed.spec.report.elasticities
        if names is None:
            names = self._numeric_attributes()
        one_by_one = self.shares if len(names) * len(self.shares) <= _MOST_CAUSES else []
        causes = []
        for name in names:
            self._check_read(name, "report.elasticities")
            values = self._rows.column(name, "report.elasticities", among=situations.available)
            rise = Scenario(attributes={name: f"1.01 * `{name}`"})
            causes.append(Reform(name, f"{name}, in all", rise, situations.available))
            for k, label in enumerate(one_by_one):
                where = situations.available & (situations.alternative == k)
                if values[where].any():
                    causes.append(Reform(f"{name}[{label}]", f"{name}, in {label}", rise, where))
        return causes

    def _numeric_attributes(self) -> list[str]:
        """The columns of numbers that differ between alternatives, less dummies and categories."""
        observed, rows = self.observed, self._rows
        texts = observed.formula.texts
        categories = rows.names(observed.spec.data.alternative, *(t for t in texts if "C(" in t))
        attributes = []
        for name in dict.fromkeys(n for text in texts for n in rows.parse(text, "data").names):
            values = rows.column(name, "utility.terms", numeric=False)[observed.order]
            if values.dtype == object or name.casefold() in categories:
                continue
            is_usable = not columns.missing(values).any() and len(np.unique(values)) > 2
            if is_usable and self._differs_within_a_situation(values):
                attributes.append(name)
        return attributes


def _describe(scenario: Scenario) -> str:
    parts = []
    if scenario.attributes:
        changes = ", ".join(f"{name} set to {text}" for name, text in scenario.attributes.items())
        parts.append(f"{changes} where {scenario.where}" if scenario.where else changes)
    if scenario.available:
        parts.append(f"available where {scenario.available}")
    return f"With {'; '.join(parts)}" if parts else "No change"
