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
from bayeswork.families.logit.kernels.layout import Menus
from bayeswork.families.mixed_logit.choices import ChoiceSets
from bayeswork.families.mixed_logit.situations import flag
from bayeswork.families.mixed_logit.spec import Scenario, ScenarioList
from bayeswork.policy.groups import find_groups
from bayeswork.policy.scenarios import Scenarios, check_names

_MOST_SHARES, _MOST_LEADING, _MOST_CAUSES = 60, 4, 40


@dataclass(frozen=True)
class Reform:
    name: str
    description: str
    scenario: Scenario
    where: np.ndarray  # the rows whose attributes change


@dataclass(frozen=True)
class World:
    menus: Menus
    situation: np.ndarray  # by available row, in the order of the menus
    outcomes: sparse.csr_array  # those rows x outcomes


class Planner:
    def __init__(self, sets: ChoiceSets) -> None:
        self.sets, self._rows, found = sets, sets.rows, sets.situations
        self._wanted = sets.spec.report.outcomes
        self.shown = found.labels if len(found.labels) <= _MOST_SHARES else []
        if not self.shown and not self._wanted:
            raise InputError(
                f"There are {len(found.labels):,} alternatives, too many for a share of each. Name "
                'what to predict, as in report.outcomes = { hours = "hours" }.'
            )
        self.groups = self._groups()
        self._read = self._rows.names(*sets.formula.texts, *self._wanted.values())
        self.baseline = self._plan(Scenario())
        self.today = self.world(self.baseline)
        self.causes = self._causes()

    @property
    def labels(self) -> dict[str, Outcome]:
        few = not self._wanted and len(self.shown) <= _MOST_LEADING
        found = {
            f"share[{name}]": Outcome(
                label=f"Share choosing {name}",
                unit="share",
                headline=not self._wanted,
                phrase=f"the share choosing {name}" * (few or (k == 0 and not self._wanted)),
            )
            for k, name in enumerate(self.shown)
        }
        for k, name in enumerate(self._wanted):
            phrase = f"mean {name}" * (k < _MOST_LEADING)
            label = f"Mean {name}"
            found[f"mean[{name}]"] = Outcome(
                label=label, unit="number", headline=True, phrase=phrase
            )
        return found

    def reforms(self, tables: Scenarios) -> list[Reform]:
        scenarios = validate(ScenarioList, {"scenario": list(tables)}, "A scenario").scenario
        reforms = [self._plan(scenario) for scenario in scenarios]
        check_names([reform.name for reform in reforms])
        return reforms

    def world(self, reform: Reform) -> World:
        found, key, scenario = self.sets.situations, f"scenario '{reform.name}'", reform.scenario
        available = found.available
        if scenario.available:
            available = flag(self._rows, scenario.available, f"{key}, available")
        self._rows.refuse(~found.any(available), f"{key}: nothing is available", "Leave one.")
        among = reform.where & available
        rows = changed(self._rows, scenario.attributes, f"{key}, attributes", among)
        for text in self.sets.formula.texts if scenario.available else ():
            absent = columns.missing(rows.evaluate(text, key, numeric=False, among=available))
            problem = f"{key} opens an alternative whose {text} is missing"
            rows.refuse(absent & available, problem, "Fill it in, or set it under attributes.")
        order = found.in_order(available)
        shares = sparse.eye_array(len(found.labels), len(self.shown), format="csr")
        means = np.array([self._outcome(rows.take(order), name) for name in self._wanted])
        table = [
            shares[found.alternative[order]],
            sparse.csr_array(means.reshape(-1, len(order)).T),
        ]
        menus = self.sets.menus_of(rows, order) if scenario.stated() else self.sets.menus
        return World(menus, found.situation[order], sparse.hstack(table, format="csr"))

    def _outcome(self, rows: Rows, name: str) -> np.ndarray:
        values = rows.evaluate(self._wanted[name], key := f"report.outcomes.{name}")
        rows.refuse(np.isnan(values), f"{key} is missing", "Give it for every alternative.")
        return values

    def _groups(self) -> dict[str, np.ndarray]:
        found = self.sets.situations
        groups = find_groups(self._rows, self.sets.spec.report, {}, self.sets.order)
        for name, members in groups.items():
            if np.diff(members)[np.diff(found.situation[self.sets.order]) == 0].any():
                raise InputError(
                    f"report: the group '{name}' holds only some of a situation's rows. Group by "
                    "what is known before the choice; put the rest under report.outcomes."
                )
        return {name: members[self.sets.menus.first] for name, members in groups.items()}

    def _plan(self, scenario: Scenario) -> Reform:
        key = f"scenario '{scenario.name or ''}'"
        for name in scenario.attributes:
            self._check_read(name, key)
        where = flag(self._rows, scenario.where, f"{key}, where")
        if not where.any():
            raise InputError(f'{key}: "{scenario.where}" holds in no row. Correct it.')
        parts = [f"{name} set to {text}" for name, text in scenario.attributes.items()]
        parts = [", ".join(parts) + (f" where {scenario.where}" if scenario.where else "")]
        parts += [f"available where {scenario.available}"] if scenario.available else []
        words = "; ".join(part for part in parts if part)
        description = f"With {words}" if words else "No change"
        return Reform(scenario.name or description, description, scenario, where)

    def _check_read(self, name: str, key: str) -> None:
        if name.casefold() not in self._read:
            raise InputError(
                f"{key}: neither utility.terms nor report.outcomes reads column '{name}', so "
                f"changing it would do nothing. {suggest(name, sorted(self._read))}"
            )

    def _causes(self) -> list[Reform]:
        """A rise of 1% in an attribute: in every alternative, and in each of a few."""
        names, found, causes = self.sets.spec.report.elasticities, self.sets.situations, []
        names = self._attributes() if names is None else names
        singly = self.shown if len(names) * len(self.shown) <= _MOST_CAUSES else []
        for name in names:
            self._check_read(name, "report.elasticities")
            values = self._rows.column(name, "report.elasticities", among=found.available)
            rise = Scenario(attributes={name: f"1.01 * `{name}`"})
            causes.append(Reform(name, f"{name}, in all", rise, found.available))
            for k, label in enumerate(singly):
                if values[here := found.available & (found.alternative == k)].any():
                    causes.append(Reform(f"{name}[{label}]", f"{name}, in {label}", rise, here))
        return causes

    def _attributes(self) -> list[str]:
        """The numbers that differ between alternatives and are neither dummies nor their labels."""
        rows, order, found, texts = self._rows, self.sets.order, [], self.sets.formula.texts
        inside = np.diff(self.sets.situations.situation[order]) == 0
        labels = rows.names(self.sets.spec.data.alternative, *(t for t in texts if "C(" in t))
        for name in dict.fromkeys(n for text in texts for n in rows.parse(text, "data").names):
            values = rows.column(name, "utility.terms", numeric=False)[order]
            if values.dtype != object and name.casefold() not in labels:
                is_usable = not columns.missing(values).any() and len(np.unique(values)) > 2
                found += [name] if is_usable and np.diff(values)[inside].any() else []
        return found
