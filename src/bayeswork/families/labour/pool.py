"""Several runs' households as one population, added up draw by draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayeswork.budgets.choice import NEUTRAL
from bayeswork.families.labour import totals
from bayeswork.families.labour.findings import Setting
from bayeswork.families.labour.kernels.welfare_rows import MASS
from bayeswork.families.labour.outcomes import FLAT_RATE, SETTING, Figures
from bayeswork.families.labour.reforms import LabourReform
from bayeswork.families.labour.simulation import LabourSimulator
from bayeswork.families.labour.standards import common_standards
from bayeswork.families.labour.welfare import welfare_contrasts, welfare_means
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.bracketing import Brackets, nearest_roots
from bayeswork.policy.effects import Contrast
from bayeswork.policy.groups import ALL, INCOME_DECILE
from bayeswork.policy.neutral import HIGHEST, LOWEST, unsolved_notes

RUN = "run"
_BEFORE, _AFTER = "today ", "reformed "  # the start of a name, where both share one table


@dataclass(frozen=True)
class Part:
    """One run, ready to join others. Its simulator has a copy of the sample, free to change."""

    simulator: LabourSimulator
    reforms: Sequence[LabourReform]
    notes: list[list[str]]  # on each reform
    most_hours: float  # of any job, which shows the period that hours are for


@dataclass(frozen=True)
class Pooled:
    """The result of one reform over all the runs."""

    contrasts: list[Contrast]
    notes: list[str]
    parameter: Setting | None  # the one that balances revenue


class Pool:
    """The households of several runs, with one poverty line and one set of deciles.

    `groups` names everyone, each run, the deciles, and the runs' own groups among `shared`.
    `draws` has each run's draws, which are added up position by position.
    """

    def __init__(
        self,
        parts: dict[str, Part],
        draws: Sequence[WeightedDraws],
        shared: list[str],
        stated_line: float | None,
    ) -> None:
        self._simulators = [part.simulator for part in parts.values()]
        self._draws = draws
        standards = common_standards([own.welfare for own in self._simulators], stated_line)
        self.line = standards[0].line
        self.mean_incomes = [standard.mean for standard in standards]
        cut = [f"{INCOME_DECILE}={k}" for k in range(1, 11)]
        cut = [name for name in cut if any(name in standard.deciles for standard in standards)]
        self.groups = [ALL, *(f"{RUN}={name}" for name in parts), *cut, *shared]
        self.group_sizes = dict.fromkeys(self.groups, 0.0)
        self._places = []  # of each run's groups among `groups`
        for name, simulator, standard, own_draws in zip(
            parts, self._simulators, standards, draws, strict=True
        ):
            own = simulator.observed.groups
            groups = {ALL: own[ALL], f"{RUN}={name}": own[ALL], **standard.deciles}
            groups |= {group: own[group] for group in shared if group in own}
            simulator.join(own_draws, groups, standard)
            self._places.append([self.groups.index(group) for group in groups])
            for group, members in groups.items():
                self.group_sizes[group] += int(members.sum())

    def simulate(self, reforms: Sequence[LabourReform]) -> Pooled:
        """One scenario, as each run has resolved it. Revenue is balanced over all the runs."""
        first, count = reforms[0], len(self._draws[0])
        grids, notes = [], []
        for simulator, reform in zip(self._simulators, reforms, strict=True):
            fineness, own_notes = simulator.grid_for(reform)
            grids.append(fineness)
            notes += own_notes
        at = partial(self._totals, reforms, grids)
        parameter = _common_parameter(reforms)
        if first.scenario.tax.is_neutral:
            settings, tried = self._balance(reforms, at)
            notes += unsolved_notes(self._draws[0].in_both(settings.values), tried)
        else:
            settings = Brackets.around(np.zeros(count))
        summed = settings.blend(at)
        before, after = (
            totals.with_means({n.removeprefix(s): v for n, v in summed.items() if n.startswith(s)})
            for s in (_BEFORE, _AFTER)
        )
        solved = np.repeat(settings.values[:, None], len(self.groups), axis=1)
        if parameter:
            before[SETTING] = np.full(solved.shape, parameter.value)
            after[SETTING] = parameter.value + solved
        elif first.flat == NEUTRAL:
            before[FLAT_RATE], after[FLAT_RATE] = np.zeros(solved.shape), solved
        contrasts = [Contrast(first.name, self.groups, before, after)]
        if first.has_welfare:
            figures = settings.blend(partial(self._welfare, reforms))
            is_neutral = first.scenario.tax.is_neutral
            contrasts += welfare_contrasts(first.name, self.groups, figures, is_neutral=is_neutral)
        return Pooled([own.folded(self._draws[0]) for own in contrasts], notes, parameter)

    def _totals(
        self, reforms: Sequence[LabourReform], grids: list[int], setting: float, among: np.ndarray
    ) -> Figures:
        """The totals today and under the reform, each draws `among` x groups."""
        summed: Figures = {}
        for k, simulator in enumerate(self._simulators):
            draws = self._draws[k][among]
            contrast = simulator.unfolded(_at_setting(reforms[k], setting), grids[k], draws)
            for side, means in ((_BEFORE, contrast.baseline), (_AFTER, contrast.reformed)):
                for name, own in totals.from_means(means, simulator.sizes(draws)).items():
                    summed.setdefault(side + name, np.zeros((len(among), len(self.groups))))
                    summed[side + name][:, self._places[k]] += own
        return summed

    def _welfare(
        self, reforms: Sequence[LabourReform], setting: float, among: np.ndarray
    ) -> Figures:
        all_sums, all_bands = np.zeros(()), np.zeros(())
        for k, simulator in enumerate(self._simulators):
            reform, draws = _at_setting(reforms[k], setting), self._draws[k][among]
            sums, banded = simulator.welfare.sums(reform, float(reform.flat or 0), draws)
            # A kernel's mass is in a unit of its own, and here each run must count by its weights.
            unit = simulator.sizes(draws) / sums[MASS]
            placed = np.zeros((len(sums), len(among), len(self.groups)))
            placed[:, :, self._places[k]] = sums * unit
            all_sums = all_sums + placed
            all_bands = all_bands + banded * unit[:, 0, None, None, None]
        return welfare_means(all_sums, all_bands)

    def _balance(
        self, reforms: Sequence[LabourReform], totals_at: partial[Figures]
    ) -> tuple[Brackets, str]:
        """Each draw's setting that keeps total revenue unchanged, and words for what was tried."""
        today = totals_at(0.0, np.arange(1))
        whole = abs(today[_BEFORE + totals.NET_INCOME][0, 0])
        income = whole / today[_BEFORE + totals.HOUSEHOLDS][0, 0]

        def gap(setting: float, among: np.ndarray) -> np.ndarray:
            found = totals_at(setting, among)
            gained = (found[_AFTER + totals.REVENUE] - found[_BEFORE + totals.REVENUE])[:, 0]
            return np.where(np.abs(gained) < 1e-12 * whole, 0, gained)

        limits, words, size = (LOWEST, HIGHEST), "flat rate", 1.0
        if parameters := [own.tax_parameter for own in reforms if own.tax_parameter]:
            lows, highs = zip(*(own.limits(income) for own in parameters), strict=True)
            limits, words = (max(lows), min(highs)), f"change in the {parameters[0].words}"
            size = 1.0 if parameters[0].is_rate else income
        tried = f"{words} between {limits[0]:,.6g} and {limits[1]:,.6g}"
        return nearest_roots(gap, len(self._draws[0]), size, limits), tried


def _at_setting(reform: LabourReform, setting: float) -> LabourReform:
    """The reform with a stated flat rate, or shift of a parameter, in place of a neutral one."""
    if reform.flat != NEUTRAL:
        return replace(reform.shifted(setting), tax_parameter=None)
    tax = reform.scenario.tax.model_copy(update={"flat": setting})
    return replace(reform, scenario=reform.scenario.model_copy(update={"tax": tax}))


def _common_parameter(reforms: Sequence[LabourReform]) -> Setting | None:
    """The parameter that balances revenue. Where the runs' values differ, it is a shift of each."""
    parameters = [own.tax_parameter for own in reforms if own.tax_parameter]
    if not parameters:
        return None
    first = parameters[0]
    is_single = all(own.is_single and own.value == first.value for own in parameters)
    return Setting(first.words, first.is_rate, is_single, first.value if is_single else 0.0)
