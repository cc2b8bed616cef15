"""The persistence model's own parts of the report: observed against predicted shares and moves."""

import numpy as np

from bayeswork.core.formatting import FEW
from bayeswork.core.records import Calibration, Check, Table
from bayeswork.data.glossary import spaced
from bayeswork.families.persistence.observed import Observed
from bayeswork.policy.effects import Contrast

_MOST_CHARTS = 4
_MISPLACED = 0.1  # of the moves, beyond what chance explains


def shares(observed: Observed, today: Contrast) -> list[Calibration]:
    """Charts of the observed and predicted share in each job, for a few periods."""
    panel, names = observed.population.panel, observed.population.jobs.names
    periods, charts = np.unique(panel.period[panel.before >= 0]), []
    shown = np.unique(np.linspace(0, len(periods) - 1, _MOST_CHARTS).round().astype(int))
    for t in periods[shown]:
        seen = np.bincount(observed.job, panel.weight[panel.person] * (panel.period == t))
        group = today.groups.index(f"period={panel.periods[t]}")
        predicted = np.array([today.baseline[f"share[{job}]"][:, group] for job in names])
        title = f"Jobs in {panel.periods[t]}, predicted from first jobs"
        report = observed.spec.report
        people = np.bincount(observed.job, panel.count[panel.person] * (panel.period == t))
        figures = (seen / seen.sum(), predicted, report.tails, report.hides(people))
        charts.append(Calibration.of(title, "", names, *figures))
    return charts


def moves(observed: Observed, *, weighted: bool = True) -> np.ndarray:
    """The observed numbers of steps between jobs, from x to."""
    panel, jobs = observed.population.panel, len(observed.population.jobs)
    later, seen = panel.before >= 0, np.zeros((jobs, jobs))
    steps = observed.job[panel.before[later]], observed.job[later]
    np.add.at(seen, steps, (panel.fit_weight if weighted else panel.count)[panel.person[later]])
    return seen


def transitions(observed: Observed, expected: np.ndarray) -> tuple[list[Table], Check]:
    """The table of observed and predicted moves, and a check of how far they differ.

    `expected` is from x to, in the population's weights.
    """
    panel, names = observed.population.panel, observed.population.jobs.names
    seen = moves(observed)
    expected = expected * seen.sum() / expected.sum()
    size = np.maximum(seen.sum(axis=1, keepdims=True), 1e-300)
    design_effect = panel.count @ (panel.fit_weight / panel.count) ** 2 / panel.count.sum()
    noise = np.sqrt(design_effect * np.maximum(expected * (1 - expected / size), 0))
    ratio = (seen + 0.5) / (expected + 0.5)
    level = np.digitize(np.abs(np.log(ratio)), np.log([1.1, 1.5]))
    shades = np.sign(seen - expected) * level * (np.abs(seen - expected) > 3 * noise + 1)
    origins = np.flatnonzero(seen.any(axis=1))
    hidden = observed.spec.report.hides(moves(observed, weighted=False))
    shades[hidden] = 0
    rows = []
    for i in origins:
        cells = [f"{i + 1}. {names[i]}"]
        for count, predicted, is_hidden in zip(seen[i], expected[i], hidden[i], strict=True):
            shown = FEW if is_hidden else f"{100 * count / size[i, 0]:.1f}"
            cells.append(f"{shown}\n{100 * predicted / size[i, 0]:.1f}")
        rows.append(cells)
    table = Table(
        title="Moves from one period to the next: % observed, then predicted",
        columns=[
            "From \N{DOWNWARDS ARROW}, to \N{RIGHTWARDS ARROW}",
            *map(str, range(1, len(names) + 1)),
        ],
        rows=rows,
        shades=shades[origins].astype(int).tolist(),
        note="Orange: more moves than predicted; blue: fewer. Only gaps of over three standard "
        "errors are coloured: lightly from a factor of 1.1, strongly from 1.5.",
    )
    return [table], _verdict(observed, seen, expected, noise)


def _verdict(
    observed: Observed, seen: np.ndarray, expected: np.ndarray, noise: np.ndarray
) -> Check:
    names, is_move = observed.population.jobs.names, ~np.eye(len(seen), dtype=bool)
    both_totals = seen[is_move].sum() + expected[is_move].sum()
    misplaced = np.abs(seen - expected)[is_move].sum() / both_totals
    by_chance = np.sqrt(2 / np.pi) * noise[is_move].sum() / both_totals
    text = (
        f"{np.trace(seen) / seen.sum():.1%} of steps stay in the same job, against "
        f"{np.trace(expected) / seen.sum():.1%} predicted. The model misplaces {misplaced:.0%} of "
        f"the moves, where chance alone would misplace about {by_chance:.0%}."
    )
    if misplaced - by_chance < _MISPLACED:
        return Check(name="The moves are explained", verdict="passed", text=text)
    i, j = np.unravel_index(np.argmax(is_move * (seen - expected) / (noise + 1)), seen.shape)
    remedy = (
        f"It most underrates moves from {spaced(names[i])} to {spaced(names[j])}. A term under "
        "persistence.nearness may capture that."
    )
    return Check(name="The moves are explained", verdict="caution", text=f"{text} {remedy}")


def assumptions(observed: Observed) -> list[Check]:
    """What a reader of the results must know was assumed."""
    spec, panel = observed.spec, observed.population.panel
    texts = {
        "What is compared": "Unless a period is named, figures are for each person's last period. "
        "People start from their first observed job, and a reform acts from their second period on."
    }
    if once := panel.count[panel.first == panel.last].sum():
        texts["What is compared"] += (
            f" So those seen once ({once:,.0f}) respond only in the steps ahead."
        )
    if spec.wages:
        texts["How wages are treated"] = (
            "The wage equations were fitted first. Tastes and effects carry their uncertainty."
            if spec.wages.mean
            else "Wage offers are taken as given, so the intervals leave out any error in them."
        )
    return [Check(name=name, verdict="assumed", text=text) for name, text in texts.items()]
