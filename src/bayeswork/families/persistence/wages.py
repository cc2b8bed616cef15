"""The first step: the wage sample as read, and its fit by name."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayeswork.data.formulas import Formula
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import design_for_file, read_design
from bayeswork.data.sources import read_rows
from bayeswork.errors import InputError, counted, listing
from bayeswork.families.labour.hours import read_log_wages
from bayeswork.families.labour.regression import Standardised, least_squares, shrunken_logit
from bayeswork.families.labour.wages import SELECTION_TERM, shared_design, usable_wages
from bayeswork.families.persistence.jobs import held_jobs, require_jobs
from bayeswork.families.persistence.offers import FACTOR, SCALE, equations, wage_name
from bayeswork.families.persistence.panel import read_panel, require_panel
from bayeswork.families.persistence.population import WAGE, Population
from bayeswork.inference.parameters import Estimate, FirstStep

_MOST_PARAMETERS = 3000
_FEW = 30
_LARGE_CORRECTION = 0.15


class WageData:
    """The sample for the wage equations. Reading checks it; only `fit` compiles or takes time."""

    def __init__(self, population: Population, folder: Path) -> None:
        spec, people, self._population = population.spec, population.rows, population
        assert spec.wages is not None
        self._wages = wages = spec.wages
        data, rows = spec.data, people.subsample()
        if wages.file:
            rows = read_rows(spec, wages.file, folder)
            for key in ("weight", "frequency"):
                if (text := getattr(data, key)) and not rows.has(text):
                    people.audit.notes.append(f'{rows.audit.source} lacks "{text}": counted as 1.')
                    data = data.model_copy(update={key: None})
            data = data.model_copy(update=design_for_file(data, rows, people.audit.notes))
            require_panel(rows, data)
            require_jobs(spec, rows)
            outside = ~np.isin(rows.evaluate(data.period, "data.period"), population.panel.periods)
            rows.leave_out(outside, "the main sample lacks the period")
        if wages.keep:
            # Trimming wages or hours must not take anyone out of the selection model.
            unknown = rows.names(data.wage, data.hours)
            unwanted = rows.evaluate(wages.keep, "wages.keep", unknown=unknown) == 0
            rows.leave_out(unwanted, f'wages.keep "{wages.keep}" is false')
        selection = Formula(wages.selection, "wages.selection") if wages.selection else None
        for formula in (population.formulas[WAGE], *([selection] if selection else [])):
            formula.require(rows)

        panel, self._job = read_panel(rows, data), held_jobs(spec, rows, population.jobs)
        self._period = np.searchsorted(population.panel.periods, panel.periods)[panel.period]
        self._person, self._weight = panel.person, panel.fit_weight[panel.person]
        self._sampling_design = read_design(rows, data, panel.person, panel.count)
        works = population.jobs.paid[self._job]
        self._log_wage = read_log_wages(rows, data.wage, works)
        self._usable = usable_wages(wages, rows, self._log_wage, works, people, "working row")
        self._design = shared_design(population.formulas[WAGE], rows, people)
        self._selection = selection.checked_design(rows) if selection else None
        self._check(rows)
        for reason, left_out in rows.audit.left_out.items():
            count = counted(len(left_out), "row")
            people.audit.notes.append(f"Left out of the first step only, {reason}: {count}.")
        if wages.file:
            people.audit.notes.append(
                f"The wage sample is {len(rows):,} rows of {rows.audit.source}."
            )

    def medians(self) -> np.ndarray:
        """The median log wage by job. A job without any wages gets the median of all."""
        log_wage, job, weight = (a[self._usable] for a in (self._log_wage, self._job, self._weight))
        members = [job == j if j in job else job >= 0 for j in range(len(self._population.jobs))]
        return np.array(
            [
                np.quantile(log_wage[m], 0.5, weights=weight[m], method="inverted_cdf")
                for m in members
            ]
        )

    def signature(self) -> list[float]:
        seen = self._log_wage[self._usable]
        selection = self._selection.matrix.mean(axis=0).tolist() if self._selection else []
        return [len(seen), seen.mean(), seen.std(), self._wages.by_period, *selection]

    def fit(self) -> FirstStep:
        """Fits the selection logits, if any, and then the wage equations."""
        from bayeswork.families.persistence.pooled_wages import (
            WagePosterior,
            WageSample,
            WageSystem,
        )

        result, paid, by_period = FirstStep(), self._population.jobs.paid, self._wages.by_period
        log_probability, usable = self._fit_selection(result), self._usable
        posterior = WagePosterior(
            WageSample(
                log_wage=self._log_wage[usable],
                design=self._design.matrix[usable],
                log_probability=None if log_probability is None else log_probability[usable],
                person=self._person[usable],
                job=(np.cumsum(paid) - 1)[self._job[usable]],
                period=self._period[usable] * by_period,
                weight=self._weight[usable],
                shape=(len(self._population.panel.periods) if by_period else 1, int(paid.sum())),
            ),
            self._sampling_design,
        )
        terms = [*self._design.names, *([] if log_probability is None else [SELECTION_TERM])]

        def named(system: WageSystem) -> dict[str, np.ndarray]:
            found, factors = {}, {}
            for t, j, labels in equations(self._population):
                cell = (..., t * by_period, paid[:j].sum())
                place = labels[0 if by_period else 1]
                for k, term in enumerate(terms):
                    found[wage_name(WAGE, place, term)] = system.coefficients[*cell, k]
                found[wage_name(SCALE, place)] = system.scale[cell]
                factors[wage_name(FACTOR, labels[1])] = system.factor[..., cell[-1]]
            return found | factors

        errors = named(posterior.errors())
        estimates = {
            name: Estimate(float(value), float(errors[name]))
            for name, value in named(posterior.system(posterior.point)).items()
        }
        if log_probability is not None:
            last = posterior.system(posterior.point).coefficients[..., -1]
            result.cautions.extend(self._selection_cautions(last, log_probability))
        return replace(
            result,
            estimates=estimates | result.estimates,
            parts={WAGE: posterior.log_likelihood, **result.parts},
            size=len(posterior.point),
            at=lambda normals: named(posterior.at(normals)),
        )

    def _fit_selection(self, result: FirstStep) -> np.ndarray | None:
        """Each row's log probability of its own job, from a logit for its period."""
        if self._selection is None:
            return None
        population, log_probability = self._population, np.zeros(len(self._job))
        columns = Standardised(self._selection.matrix, self._weight)
        order = np.roll(np.arange(len(population.jobs)), -population.jobs.reference)
        result.parts["selection"] = 0.0
        for t in np.unique(self._period):
            among = self._period == t
            picked = self._job[among, None] == order
            fit, log_probability[among] = shrunken_logit(
                columns, among, picked, self._weight[among]
            )
            result.parts["selection"] += fit.log_likelihood
            for (c, k), value in np.ndenumerate(fit.coefficients):
                place = f"{population.jobs.names[order[c + 1]]}, {population.panel.periods[t]}"
                name = wage_name("selection", place, self._selection.names[k])
                result.estimates[name] = Estimate(float(value), float(fit.errors[c, k]))
        return log_probability

    def _selection_cautions(
        self, coefficients: np.ndarray, log_probability: np.ndarray
    ) -> Iterator[str]:
        """A caution if the selection term, which offers leave out, moves them far."""
        jobs, usable, moved = self._population.jobs, self._usable, []
        for place, j in enumerate(np.flatnonzero(jobs.paid)):
            if (among := usable & (self._job == j)).any():
                terms = (
                    coefficients[self._period[among] * self._wages.by_period, place]
                    * log_probability[among]
                )
                if abs(change := np.expm1(-terms.mean())) > _LARGE_CORRECTION:
                    moved.append(f"{jobs.names[j]} ({change:+.0%})")
        if moved:
            yield (
                f"The selection term moves offers far from the wages seen in {listing(moved)}. "
                "Compare with a run without wages.selection."
            )

    def _check(self, rows: Rows) -> None:
        usable, jobs, notes = self._usable, self._population.jobs, self._population.rows.audit.notes
        self._design.check_rank(usable, "the sample of workers with a wage")
        design, log_wage = self._design.matrix[usable], self._log_wage[usable]
        if least_squares(design, log_wage, self._weight[usable]).sd < 1e-4:
            raise InputError(
                "wages.mean fits the wages exactly. For imputed wages use wages.given."
            )
        rows.refuse(
            usable & (np.abs(self._log_wage - np.median(log_wage)) > 9),
            "data.wage is thousands of times above or below the median",
            "Look for a code for missing, or trim it with wages.keep.",
            np.exp(self._log_wage),
        )
        periods = len(self._population.panel.periods) if self._wages.by_period else 1
        if (size := periods * jobs.paid.sum() * (design.shape[1] + 2)) > _MOST_PARAMETERS:
            raise InputError(
                f"The wage equations have {size:,} parameters, and {_MOST_PARAMETERS:,} is the "
                "most. Set wages.by_period = false and put the period in wages.mean, or use "
                "fewer terms."
            )
        counts = np.bincount(self._job[usable], minlength=len(jobs))
        if few := [
            f"{jobs.names[j]} ({counts[j]})" for j in np.flatnonzero(jobs.paid & (counts < _FEW))
        ]:
            notes.append(f"Few wages are seen in {listing(few)}: offers there lean on other jobs.")
        if len(np.unique(self._person[usable])) == usable.sum():
            notes.append("Nobody has two wages, so the person factor in wages is set to 0.")
