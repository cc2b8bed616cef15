"""A study's spells, checked and split into transitions."""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.formulas import INTERCEPT, Design, Formula
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import require_design
from bayeswork.data.times import tied
from bayeswork.data.weights import frequencies, of_person, require_weights
from bayeswork.errors import InputError, counted, suggest
from bayeswork.families.multistate.histories import read_histories
from bayeswork.families.multistate.independence import spell_design
from bayeswork.families.multistate.parameters import BASELINE, FRAILTY, HAZARD, PERSON, RATIO
from bayeswork.families.multistate.spec import Hazard, MultistateSpec, same_name
from bayeswork.families.multistate.states import CENSORED, EVENT
from bayeswork.families.multistate.transitions import Transition
from bayeswork.inference.parameters import FirstStep

_ABSENCE = re.compile(r"(.*[ _-])?(sick|absen).*|ill(ness)?", re.IGNORECASE)


class Observed:
    """Spell histories, with a `Transition` for each move that anyone makes."""

    def __init__(self, spec: MultistateSpec, rows: Rows) -> None:
        self.spec, self.rows, self.first_step = spec, rows, FirstStep()
        self._read()
        data, histories = spec.data, self.histories
        self.states = histories.states
        self.person = np.unique(histories.person, return_inverse=True)[1]
        self.cluster = rows.identify(data.cluster or "0", "data.cluster")
        self.clusters = int(self.cluster.max()) + 1
        counts = frequencies(rows, self.person, data.frequency)
        self.count = counts[self.person]
        self.weight = self.count * rows.evaluate(data.weight or "1", "data.weight")
        people = (self.weight / np.bincount(self.person)[self.person]).sum()
        self._scale = counts.sum() / people
        self._designs: dict[tuple[int, str], tuple[Formula, list[str], np.ndarray, np.ndarray]] = {}
        self.transitions = [self._transition(*pair) for pair in self._pairs()]
        self.sampling_design = spell_design(
            rows, data, self.transitions, self.person, self.cluster, self.count
        )
        self.origins = np.unique(histories.state).tolist()
        self.absence = self._absence()
        self.regression = self._regression()
        parameters = [parameter for t in self.transitions for parameter in t.parameters]
        order = [HAZARD, BASELINE, RATIO, FRAILTY, PERSON]
        self.parameters = sorted(parameters, key=lambda parameter: order.index(parameter.block))
        if not parameters:
            raise InputError(
                "The model has nothing to estimate. Set hazard.covariates, or use clusters = "
                '"random", or a parametric baseline without clusters.'
            )

    def people_in(self, rows: np.ndarray) -> float:
        """The number of people in these rows."""
        return float(self.count[rows][np.unique(self.person[rows], return_index=True)[1]].sum())

    @property
    def unit(self) -> str:
        return self.spec.data.unit or "day"

    @property
    def is_recurrent(self) -> bool:
        """Whether the data follow people from one spell into the next."""
        return any(transition.destination in self.origins for transition in self.transitions)

    def is_calendar(self, transition: Transition) -> bool:
        return self.histories.is_calendar and transition.settings.clock == "as_given"

    @cached_property
    def workplaces(self) -> np.ndarray:
        """The label of each workplace."""
        first = self.rows.take(np.unique(self.cluster, return_index=True)[1])
        return first.written(self.spec.data.cluster or "0", "data.cluster")

    def signature(self) -> list[float]:
        return [
            float(value)
            for t in self.transitions
            for value in (t.weight @ t.event, t.weight @ t.stop, t.weight @ t.start, *t.centre)
        ]

    def transition(self, written: str, key: str) -> int:
        """The index of the transition that a study names under `key`."""
        names = [transition.name for transition in self.transitions]
        for k, name in enumerate(names):
            if same_name(written, name):
                return k
        raise InputError(f"{key}: there is no transition '{written}'. {suggest(written, names)}")

    def robust_groups(self, transition: Transition) -> tuple[np.ndarray, np.ndarray]:
        """Each row's group for sandwich errors, and how many groups it stands for."""
        data, among = self.spec.data, transition.rows
        text = transition.settings.robust_by or data.cluster or data.person
        if text == data.person != data.cluster or not text:
            return self.person[among], self.count[among]
        return self.rows.take(among).identify(text, "hazard.robust_by"), np.ones(len(among))

    def _read(self) -> None:
        rows, data = self.rows, self.spec.data
        histories, linked = read_histories(rows, data), rows.positions
        if histories.is_dated and data.unit not in (None, "day"):
            raise InputError("data.unit: dates are read as days. Remove that key.")
        if data.cluster:
            rows.require(data.cluster, "data.cluster")
        require_weights(rows, data.frequency, data.weight)
        require_design(rows, data)
        self.histories = histories[np.searchsorted(linked, rows.positions)]
        for origin, destination in self._pairs():
            settings = self.spec.hazard_of(self._name(origin, destination))
            texts = [(t, "hazard.covariates") for t in _formula(settings).texts]
            texts += [(settings.robust_by, "hazard.robust_by")] if settings.robust_by else []
            for text, key in texts:
                state = histories.state[np.searchsorted(linked, rows.positions)]
                rows.require(text, key, among=state == origin)
        self.histories = histories[np.searchsorted(linked, rows.positions)]

    @property
    def fitted(self) -> np.ndarray:
        """By row: whether it enters the likelihood."""
        return ~self.histories.is_first | (self.spec.data.first_spell == "keep")

    def _pairs(self) -> list[tuple[int, int]]:
        """The origin and destination of every move that is made."""
        histories, size = self.histories, len(self.histories.states)
        moves = (histories.state * size + histories.to)[self.fitted & (histories.to != CENSORED)]
        if not len(moves):
            raise InputError(
                "No row that is used ends in a move, so there is no hazard to fit. Check data.to "
                "or data.event, and data.keep."
            )
        return [divmod(int(move), size) for move in np.unique(moves)]

    def _name(self, origin: int, destination: int) -> str:
        states = self.histories.states
        return EVENT if self.spec.data.event else f"{states[origin]} -> {states[destination]}"

    def _design(self, formula: Formula, among: np.ndarray, origin: int) -> Design:
        """The design of the rows in one state.

        An error names the state, since one with few rows, often mistyped, is the usual cause.
        """
        rows = self.rows.take(among)
        try:
            design = formula.design(rows)
        except InputError as error:
            if not self.spec.data.state:
                raise
            state, count = self.histories.states[origin], counted(len(among), "row")
            raise InputError(f"In the state '{state}', which has {count}: {error}") from None
        for note in rows.audit.notes:
            self.rows.note(note)
        return design

    def _transition(self, origin: int, destination: int) -> Transition:
        name, histories = self._name(origin, destination), self.histories
        settings = self.spec.hazard_of(name)
        if settings.clusters != "none" and not self.spec.data.cluster:
            raise InputError(f'clusters = "{settings.clusters}" needs data.cluster. Set it.')
        if settings.baseline == "piecewise" and not settings.cuts:
            raise InputError(f"The piecewise baseline of {name} has no cuts. Set cuts = [...].")
        among = np.flatnonzero((histories.state == origin) & self.fitted)
        among = among[np.lexsort([histories.stop[among], self.cluster[among]])]
        zero = histories.entered[among] if settings.clock == "spell" else 0.0
        times = histories.start[among] - zero, histories.stop[among] - zero
        start, stop, cuts = tied(*times, np.array(settings.cuts))
        if (origin, settings.covariates) not in self._designs:
            formula = _formula(settings)
            design = self._design(formula, among, origin).without({INTERCEPT})
            centre = self.count[among] @ design.matrix / self.count[among].sum()
            x = np.ascontiguousarray(design.matrix.T)
            x -= centre[:, None]
            self._designs[origin, settings.covariates] = formula, design.names, centre, x
        transition = Transition(
            name,
            None if self.spec.data.event else name,
            origin,
            destination,
            settings,
            *self._designs[origin, settings.covariates],
            rows=among,
            person=self.person[among],
            spell=histories.spell[among],
            start=start,
            stop=stop,
            cuts=cuts,
            event=histories.to[among] == destination,
            leaves=histories.to[among] != CENSORED,
            weight=self.weight[among] * self._scale,
            count=self.count[among],
            cluster=self.cluster[among],
            clusters=self.clusters,
        )
        transition.check()
        if transition.has_frailties:
            self._check_frailties(transition)
        if settings.robust_by:
            self._check_robust(transition)
        return transition

    def _check_frailties(self, t: Transition) -> None:
        key, data = f'people = "random" for {t.name}', self.spec.data
        if not data.person:
            raise InputError(f"{key} needs data.person, to tell whose spells are whose. Set it.")
        if needed := t.needed_for_frailties():
            raise InputError(
                f'{key} cannot go with baseline = "{t.settings.baseline}" and clusters = '
                f'"{t.settings.clusters}". Use it{needed[1:]}, or with clusters = "none".'
            )
        of_person(self.rows, self.person, data.weight, "data.weight")
        first = np.unique(t.holder, return_index=True)[1]
        if (
            t.settings.clusters != "none"
            and np.bincount(t.cluster[first], t.count[first]).max() < 2
        ):
            raise InputError(
                f"{key}: no workplace has two people, so people cannot be told from workplaces. "
                'Set clusters = "none".'
            )

    def _check_robust(self, transition: Transition) -> None:
        groups = self.robust_groups(transition)[0]
        if groups.min() == groups.max():
            raise InputError("hazard.robust_by has one value only. Name a column with many.")
        spread = pd.Series(groups).groupby(transition.cluster).nunique().max()
        kind = transition.settings.clusters
        if transition.has_frailties and kind == "none":
            if pd.Series(groups).groupby(transition.person).nunique().max() > 1:
                raise InputError(
                    "hazard.robust_by splits the spells of a person, which share a frailty. Use "
                    "data.person, or groups of whole people."
                )
        elif (kind == "random" or transition.has_frailties) and spread > 1:
            raise InputError(
                "hazard.robust_by splits clusters that share a random effect. Use data.cluster, "
                "or groups of whole clusters."
            )

    def _absence(self) -> list[int]:
        """The states of absence: those stated, or else those whose names suggest it."""
        stated = self.spec.data.absence
        if stated is None:
            return [k for k in self.origins if _ABSENCE.fullmatch(self.states[k])]
        for name in stated:
            if name not in self.states:
                advice = suggest(name, self.states)
                raise InputError(f"data.absence: there is no state '{name}'. {advice}")
        return [self.states.index(name) for name in stated]

    def _regression(self) -> Design | None:
        """The design of workplaces.regression: each workplace's means over the time seen."""
        if not (text := self.spec.workplaces.regression):
            return None
        if all(transition.settings.clusters == "none" for transition in self.transitions):
            raise InputError(
                "workplaces.regression explains workplace effects, but the model has none. Set "
                "data.cluster and hazard.clusters, or remove it."
            )
        formula, known = Formula(text, "workplaces.regression"), np.ones(len(self.rows), dtype=bool)
        for factor in formula.texts:
            known &= ~columns.missing(self.rows.evaluate(factor, formula.key, numeric=False))
        time = (self.weight * (self.histories.stop - self.histories.start))[known]
        total = np.bincount(self.cluster[known], time, self.clusters)
        self.rows.refuse(
            total[self.cluster] == 0,
            f"{formula.key}: a term is missing throughout a workplace",
            "Fill it in, add missing(x) and where(missing(x), 0, x) as terms, or use data.keep.",
        )
        design = formula.design(self.rows.take(np.flatnonzero(known))).without({INTERCEPT})
        sums = [np.bincount(self.cluster[known], time * x, self.clusters) for x in design.matrix.T]
        means = np.column_stack([total, *sums]) / total[:, None]
        Design(formula.key, [INTERCEPT, *design.names], means).check_rank(who="the workplaces")
        return Design(formula.key, design.names, means[:, 1:])


def _formula(settings: Hazard) -> Formula:
    return Formula(settings.covariates, "hazard.covariates")
