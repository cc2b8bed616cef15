"""Each person's last period, as seen and as drawn again from the model, for the checks of fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp

from bayeswork.budgets.engines.system import in_few_calls
from bayeswork.families.labour.fit_checks import Cases, FitChecks, check_fit
from bayeswork.families.labour.hours import read_hours, read_log_wages
from bayeswork.families.persistence.observed import Observed
from bayeswork.families.persistence.offers import WageOffers, read_offers, wage_design
from bayeswork.families.persistence.population import RATE
from bayeswork.families.persistence.synthetic import log_values_at
from bayeswork.inference.parameters import Values

_REPLICATES = 100
# Rows x jobs x draws. A large panel shares each draw of the tastes among several replicates:
# its intervals are then far narrower than any gap that counts as a miss.
_MOST_CELLS, _FEWEST_DRAWS = 2e7, 10
_MOST_COPIES = 100_000  # of the histories that have a frequency
_NOTE = "Figures are for each person's last period, predicted from their first job."


def check_last_periods(observed: Observed, draws: pd.DataFrame) -> FitChecks:
    """Compares each person's last period with its replicates.

    `draws` include those of any wage equations. The study must give the hours of its jobs.
    """
    sample = _LastPeriods(observed)
    groups = {name: members[sample.person] for name, members in observed.groups.items()}
    found = check_fit(
        sample.seen(), sample.replicates(draws), sample.weights, groups, observed.spec.report
    )
    for table in found.tables[:1]:
        table.note = f"{_NOTE} {table.note}"
    return found


def last_job_chances(observed: Observed, values: Values) -> np.ndarray:
    """The chance of each job in the last period, people x jobs: the first job carried by Q."""
    population, structure = observed.population, observed.structure
    panel, settings = population.panel, observed.spec.persistence
    log_v = log_values_at(structure, values, observed.consumption)
    log_total = logsumexp(log_v, axis=1)
    rho = np.maximum(structure.rate(values, population.designs[RATE]), 1e-12)
    phi = np.array([values[f"nearness[{name}]"] for name in settings.nearness])
    nearness = np.exp(np.tensordot(phi, structure.pairs, 1))
    gap, first = panel.gap, panel.first

    chances, log_stock = np.eye(len(population.jobs))[observed.job[first]], log_total[first]
    if settings.start == "stationary":
        log_stock -= np.log(-np.expm1(-rho[first]))
    for t in range(1, len(panel.periods)):
        now = np.flatnonzero((panel.period == t) & (gap > 0))
        person, log_discount = panel.person[now], gap[now] * rho[now]
        log_carried = log_stock[person] - log_discount
        log_fresh = log_total[now] + np.log(np.expm1(-log_discount) / np.expm1(-rho[now]))
        carried = expit(log_carried - log_fresh)[:, None]
        fresh = (1 - carried) * np.exp(log_v[now] - log_total[now, None])
        scaled = chances[person] / (carried + fresh @ nearness.T)  # so that each row of Q sums to 1
        chances[person] = carried * scaled + fresh * (scaled @ nearness)
        log_stock[person] = np.logaddexp(log_carried, log_fresh)
    return chances


class _LastPeriods:
    """One case for each person; a history with a frequency is copied, to get its noise right."""

    def __init__(self, observed: Observed) -> None:
        self._observed, self._population = observed, observed.population
        panel, spec = observed.population.panel, observed.spec
        copies = np.ceil(panel.count * min(1, _MOST_COPIES / panel.count.sum())).astype(int)
        self.person = np.repeat(np.arange(len(copies)), copies)
        self.weights = (panel.weight / copies)[self.person]
        self._row = panel.last[self.person]
        self._period, self._job = panel.period[self._row], observed.job[self._row]
        self._rng = np.random.default_rng(spec.sampler.seed)

        self._wage = self._recorded_wages()
        works = self._population.jobs.paid[self._job]
        is_missing = np.isnan(self._wage)
        # The replicates hide as many wages as the data do, or their quantiles would be too sure.
        by_chance = self._rng.random(len(works)) * works.sum() < (is_missing & works).sum()
        self._hides_wage = np.where(works, is_missing, by_chance)

    def seen(self) -> Cases:
        """The recorded hours and wages, or where there are none the model's for the job held."""
        spec = self._observed.spec
        hours = self._population.hours[self._period, self._job]
        if spec.data.hours and not isinstance(spec.jobs.hours, dict):
            recorded = read_hours(self._observed.rows, spec.data.hours)[self._row]
            hours = np.where((hours > 0) & (recorded > 0), recorded, hours)
        if not spec.wages:
            return Cases(hours=hours)
        offered = self._draw_wages(self._observed.offers, self._job)
        return self._cases(self._job, hours, np.where(np.isnan(self._wage), offered, self._wage))

    def replicates(self, draws: pd.DataFrame) -> Iterator[Cases]:
        drawn = self._drawn(draws)
        if not self._observed.spec.wages:
            return (Cases(hours=hours) for _, hours, _ in drawn)
        ready = in_few_calls(self._population.taxes, drawn, lambda one: self._cases(*one))
        return (self._cases(*one) for one in ready)

    def _drawn(self, draws: pd.DataFrame) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each replicate's jobs, hours and wages. Without [wages], the wages are NaN."""
        observed, population = self._observed, self._population
        affordable = int(_MOST_CELLS / len(population.rows) / len(population.jobs))
        count = min(max(affordable, _FEWEST_DRAWS), _REPLICATES, len(draws))
        some = draws.iloc[np.linspace(0, len(draws) - 1, count).astype(int)]
        for draw in some.to_dict("records"):
            values = observed.structure.fixed | draw
            below = last_job_chances(observed, values).cumsum(axis=1)[self.person, :-1]
            offers = read_offers(population, values)
            for _ in range(-(-_REPLICATES // count)):
                job = (self._rng.random((len(below), 1)) > below).sum(axis=1)
                hours = population.hours[self._period, job]
                if observed.spec.wages:
                    yield job, hours, self._draw_wages(offers, job)
                else:
                    yield job, hours, np.full(len(job), np.nan)

    def _recorded_wages(self) -> np.ndarray:
        """The wages that the wage equations were fitted to; NaN elsewhere."""
        spec, rows = self._observed.spec, self._observed.rows
        if not (spec.wages and spec.wages.mean) or spec.wages.file:
            return np.full(len(self._row), np.nan)
        works = self._population.jobs.paid[self._observed.job]
        log_wage = read_log_wages(rows, spec.data.wage, works)
        if spec.wages.keep:
            is_kept = rows.evaluate(spec.wages.keep, "wages.keep", among=~np.isnan(log_wage))
            log_wage[np.nan_to_num(is_kept) == 0] = np.nan
        return np.exp(log_wage[self._row])

    def _draw_wages(self, offers: WageOffers, job: np.ndarray) -> np.ndarray:
        population, cell = self._population, (self._period, job)
        if population.given_log_wages is not None:
            return np.exp(population.given_log_wages[self._row, job])
        median = (wage_design(population)[self._row] * offers.coefficients[cell]).sum(axis=1)
        error, person_factor = self._rng.logistic(size=(2, len(job)))
        return np.exp(median + offers.scale[cell] * error + offers.factor[cell] * person_factor)

    def _cases(self, job: np.ndarray, hours: np.ndarray, wage: np.ndarray) -> Cases:
        """Hours, wages, earnings and revenue in fixed prices. Taxes fall on money of the day."""
        population = self._population
        sector = np.array(population.jobs.sectors, dtype=object)[job]
        earnings, revenue = np.zeros((2, len(job)))
        for t in np.unique(self._period):
            in_period = self._period == t
            homes = population.households.at(
                self._row[in_period], hours[in_period], wage[in_period], sector[in_period]
            )
            earnings[in_period] = homes.value("earnings")
            revenue[in_period] = homes.total() - population.taxes[t].net_income(homes)
        prices = population.deflator[self._row]
        return Cases(
            hours=hours,
            wage=np.where((hours == 0) | self._hides_wage, np.nan, wage / prices),
            earnings=earnings / prices,
            # Without taxes, the difference of incomes is rounding error.
            revenue=revenue / prices if np.abs(revenue).max() > 1e-9 * earnings.max() else None,
        )
