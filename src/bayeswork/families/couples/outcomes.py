"""The outcomes that a simulation reports: each partner's, and the household's."""

import numpy as np

from bayeswork.core.records import Outcome
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.population import Couples
from bayeswork.families.labour.outcomes import (
    HOURS,
    MONEY,
    OF_TAX_REFORMS,
    PARTICIPATION,
    TOTALS,
    Figures,
    Means,
    per_worker,
    too_few,
)

_OF_A_PERSON = PARTICIPATION | HOURS


def outcome_labels(couples: Couples) -> dict[str, Outcome]:
    """The outcomes that these couples have, in the order of the tables."""
    labels = {}
    for who in couples.names:
        for name, outcome in _OF_A_PERSON.items():
            phrase = outcome.phrase and f"{outcome.phrase.removesuffix(' per person')} ({who})"
            words = {"label": f"{outcome.label} ({who})", "phrase": phrase}
            labels[f"{name}[{who}]"] = outcome.model_copy(update=words)
    for name, outcome in _OF_A_PERSON.items():
        labels[name] = Outcome(label=f"{outcome.label} (both)", unit=outcome.unit)
    for who, partner in couples.spec.partners.items():
        for hours in partner.jobs.hours:
            label = f"Share working {hours:,g} hours ({who})"
            labels[f"share_at_hours[{who}: {hours:g}]"] = Outcome(label=label, unit="share")
        labels[f"earnings[{who}]"] = Outcome(label=f"Earnings ({who})", unit="money")
    labels |= MONEY
    labels["earnings"] = Outcome(label="Earnings per household", unit="money", headline=True)
    if couples.spec.data.weight:
        labels |= {name: outcome for name, (_, outcome) in TOTALS.items()}
    return labels | OF_TAX_REFORMS


def outcomes(means: Means, couples: Couples) -> Figures:
    """The outcomes that follow from the means of `CouplePredictor`, each draws x groups."""
    figures = {
        "earnings": means.earnings,
        "net_income": means.net_income,
        "tax_revenue": means.revenue,
    }
    by_level = np.split(means.jobs, [couples.levels[0]])
    working = [shares[1:].sum(axis=0) for shares in by_level]
    for p, (who, partner) in enumerate(couples.spec.partners.items()):
        figures |= _of_work(working[p], means.hours[p], f"[{who}]")
        figures[f"earnings[{who}]"] = means.hours[2 + p]
        for hours, share in zip(partner.jobs.hours, by_level[p][1:], strict=True):
            figures[f"share_at_hours[{who}: {hours:g}]"] = share
    figures |= _of_work(np.mean(working, axis=0), means.hours[:2].mean(axis=0), "")
    for name, (mean, _) in TOTALS.items():
        figures[name] = figures[mean] * means.sizes * (2 if mean in _OF_A_PERSON else 1)
    return {name: figures[name] for name in outcome_labels(couples) if name in figures}


def _of_work(share: np.ndarray, hours: np.ndarray, whose: str) -> Figures:
    return {
        f"participation{whose}": share,
        f"hours{whose}": hours,
        f"hours_if_working{whose}": per_worker(hours, share),
    }


def resting_on_few(observed: ObservedCouples) -> list[tuple[str, str]]:
    """Outcomes and groups whose recorded level would tell of only a few people."""
    among = {"hours_if_working": observed.level.any(axis=1)}
    for level, (who, partner) in zip(observed.level.T, observed.spec.partners.items(), strict=True):
        among[f"hours_if_working[{who}]"] = among[f"earnings[{who}]"] = level > 0
        for k, hours in enumerate(partner.jobs.hours, 1):
            among[f"share_at_hours[{who}: {hours:g}]"] = level == k
    return too_few(among, observed.groups, observed.spec.report)
