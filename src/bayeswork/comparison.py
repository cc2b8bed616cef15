"""Several fits of the same data: which predicts best, and whether their advice differs."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeswork.core import progress
from bayeswork.core.atomic_write import as_text, write
from bayeswork.core.records import ComparisonRecord
from bayeswork.data.files import write_table
from bayeswork.errors import InputError, listing
from bayeswork.families.protocol import Findings
from bayeswork.fit import Fit, fitted_of
from bayeswork.inference.loo import Loo, total
from bayeswork.inference.scoring import Scoring
from bayeswork.inference.stacking import stacking_weights
from bayeswork.policy.mixture import STACKED, side_by_side
from bayeswork.policy.scenarios import ScenarioSource
from bayeswork.report import notebook
from bayeswork.storage import run_folder
from bayeswork.study import load_fit
from bayeswork.workflow.cross_validate import cross_validate, scoring_of
from bayeswork.workflow.fitted import Fitted
from bayeswork.workflow.simulate import simulate_scenarios, simulate_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeswork.report.comparison import ComparisonPage

Source = Fit | str | Path
FILES = ("comparison.csv", "comparison_effects.csv", "comparison.html")
_CLEAR, _FEW_UNITS = 4, 100  # a difference in the score; units for a standard error


class Comparison:
    """Several fits of the same data, scored by leave-one-out. `compare` makes one.

    Print it for the table and the verdicts in words.

    Attributes:
        table: A row for each model, best first: `model`, `elpd`, `se`, `p_loo`, `elpd_diff` from
            the best with its `diff_se`, the stacking `weight`, and `reliable`.
        loo: Each model's `Loo`, by name.

    Examples:
        >>> sorted(comparison.table["model"]) == sorted(comparison.loo)
        True
    """

    def __init__(
        self,
        fits: dict[str, Fitted],
        loos: dict[str, Loo],
        scoring: Scoring,
        scenarios: ScenarioSource,
    ) -> None:
        self.loo, self._fits, self._scenarios = loos, fits, scenarios
        self._effects: tuple[pd.DataFrame, Findings, list[str]] | None = None
        self._best = best = max(loos.values(), key=lambda loo: loo.elpd)
        count, weight = (best.pointwise[name].to_numpy() for name in ("count", "weight"))
        scores = np.array([loo.pointwise["elpd"] for loo in loos.values()])
        mix = stacking_weights(scores, count * weight)
        rows = [
            (
                *(name, loo.elpd, loo.se, loo.p_loo),
                *total(own - best.pointwise["elpd"].to_numpy(), scoring),
                *(share, loo.reliable and fits[name].converged),
            )
            for (name, loo), own, share in zip(loos.items(), scores, mix, strict=True)
        ]
        columns = ["model", "elpd", "se", "p_loo", "elpd_diff", "diff_se", "weight", "reliable"]
        table = pd.DataFrame(rows, columns=columns)
        self.table = table.sort_values("elpd", ascending=False, kind="stable", ignore_index=True)

    def __repr__(self) -> str:
        table = self.table.to_string(index=False, float_format="{:,.2f}".format)
        return "\n".join([table, "", *self._verdicts(), *self._notes()])

    def _repr_html_(self) -> str:
        lines = [*self._verdicts(), *self._notes()]
        return notebook.summary("Models compared by leave-one-out", lines, self.table.round(2))

    @property
    def effects(self) -> pd.DataFrame:
        """The effects under each model and under their mixture, simulated on first use.

        Returns:
            The columns of `Fit.effects`, with `model`, `chance_of_rise`, and `kind`, which is
                `scenario` or `elasticity`. The mixture is the model `stacked`.

        Examples:
            >>> "stacked" in set(comparison.effects["model"])
            True
        """
        return self._simulated()[0].copy()

    def save(self, folder: str | Path) -> Path:
        """Write both tables as CSV files, and one HTML page.

        Args:
            folder: One that holds no comparison.

        Returns:
            That folder.

        Examples:
            >>> (comparison.save("runs/comparison") / "comparison.html").exists()
            True
        """
        run_folder.check_free(folder := Path(folder), FILES)
        write(folder / FILES[0], partial(write_table, self.table))
        write(folder / FILES[1], partial(write_table, self.effects))
        write(folder / FILES[2], as_text(self._page().html()))
        return folder

    def figures(self) -> dict[str, "Figure"]:
        """Draw the page's figures, to restyle or save.

        Returns:
            Matplotlib figures, by title.

        Examples:
            >>> title, figure = next(iter(comparison.figures().items()))
            >>> figure.savefig("scores.pdf")
        """
        return self._page().figures()

    def export(self, path: str | Path) -> Path:
        """Write the tables for a paper.

        Args:
            path: A new `.tex` or `.xlsx` file.

        Returns:
            That path.

        Examples:
            >>> comparison.export("comparison.xlsx").name
            'comparison.xlsx'
        """
        return self._page().export(Path(path))

    def _page(self) -> "ComparisonPage":
        from bayeswork.report.comparison import ComparisonPage

        effects, findings, skipped = self._simulated()
        first = next(iter(self._fits.values())).run.record
        record = ComparisonRecord(
            unit=self._best.unit,
            verdicts=self._verdicts(),
            notes=[*self._notes(), *skipped],
            outcomes=findings.simulation.outcomes,
            causes=findings.simulation.cause_words | findings.simulation.causes,
            interval=first.interval,
            currency=first.currency,
            synthetic=first.audit.synthetic,
            withholds=any(fit.run.record.withholding for fit in self._fits.values()),
        )
        return ComparisonPage(record, self.table, effects)

    def _simulated(self) -> tuple[pd.DataFrame, Findings, list[str]]:
        if self._effects is None:
            found = {name: self._findings(fit) for name, fit in self._fits.items()}
            stated = [
                {r.name: r.definition for r in f.simulation.scenarios} for f in found.values()
            ]
            names = dict.fromkeys(name for own in stated for name in own)
            apart = [n for n in names if any(own.get(n) != stated[0].get(n, ()) for own in stated)]
            weights = dict(zip(self.table["model"], self.table["weight"], strict=True))
            interval = next(iter(self._fits.values())).run.record.interval
            parts = [
                side_by_side(
                    {
                        name: [c for c in getattr(f, kind) if c.name not in apart]
                        for name, f in found.items()
                    },
                    weights,
                    interval,
                ).assign(kind=label)
                for kind, label in (("effects", "scenario"), ("elasticities", "elasticity"))
            ]
            skipped = f"Left out, since the studies differ on it: {listing(map(repr, apart))}."
            if apart:
                progress.note(skipped)
            table = pd.concat(parts, ignore_index=True)
            self._effects = table, next(iter(found.values())), [skipped] if apart else []
        return self._effects

    def _findings(self, fit: Fitted) -> Findings:
        if self._scenarios is None:
            return simulate_study(fit)
        return simulate_scenarios(fit, self._scenarios, {})

    def _verdicts(self) -> list[str]:
        best, *others = self.table.itertuples()
        lines = []
        for row in others:
            gap = f"{-row.elpd_diff:,.1f} (standard error {row.diff_se:,.1f})"
            if -row.elpd_diff > max(_CLEAR, 2 * row.diff_se):
                lines.append(
                    f"'{best.model}' predicts clearly better than '{row.model}', by {gap}."
                )
            else:
                lines.append(
                    f"The data do not tell '{best.model}' from '{row.model}': it leads by {gap}."
                )
        return lines

    def _notes(self) -> list[str]:
        notes = [f"{name}: {note}" for name, loo in self.loo.items() for note in loo.notes]
        notes += [
            f"{name}: {fit.run.record.extension}"
            for name, fit in self._fits.items()
            if fit.run.record.extension
        ]
        notes += [
            f"{name}: its own diagnostics failed, so do not rely on its score."
            for name, fit in self._fits.items()
            if not fit.converged
        ]
        notes += [
            f"{name} withholds its findings, so the page compares no effects. {check.text}"
            for name, fit in self._fits.items()
            for check in fit.run.record.withholding
        ]
        if self._best.pointwise["count"].sum() < _FEW_UNITS:
            notes.append(
                f"With under {_FEW_UNITS} units, the standard errors tend to be too small."
            )
        return notes


def compare(
    fits: Mapping[str, Source] | Sequence[Source],
    scenarios: ScenarioSource = None,
    *,
    draws: int = 1000,
    folds: int = 5,
) -> Comparison:
    """Score fits of the same data by leave-one-out, and set their effects side by side.

    Args:
        fits: Two or more fits or run folders, as a list or by name.
        scenarios: The scenarios to compare, as `Fit.simulate` takes them. By default, the
            elasticities and the scenarios that all the studies share.
        draws: How many posterior draws to use for each score.
        folds: The most refits to make for each fit.

    Returns:
        The comparison.

    Raises:
        InputError: If the fits predict different outcomes or people, so that scores do not compare.

    Examples:
        >>> found = bayeswork.compare({"peak": fit, "no peak": other_fit}, draws=200, folds=0)
        >>> found.table["model"].tolist()
        ['peak', 'no peak']
    """
    if isinstance(fits, str | Path | Fit) or len(fits) < 2:
        raise InputError("A comparison needs at least two fits. For one, use fit.loo().")
    named = named_fits(fits)
    scorings = {name: scoring_of(fit) for name, fit in named.items()}
    (first, reference), *others = scorings.items()
    for name, scoring in others:
        if problem := _mismatch(
            (first, name), (reference, scoring), [named[n] for n in (first, name)]
        ):
            raise InputError(f"The scores of '{first}' and '{name}' do not compare. {problem}")
    loos = {name: cross_validate(fit, scorings[name], draws, folds) for name, fit in named.items()}
    # A design that any of the studies states holds of the data, and so of every difference.
    designed = (s for s in scorings.values() if s.sampling_design and s.sampling_design.is_stated)
    return Comparison(named, loos, next(designed, reference), scenarios)


def named_fits(fits: Mapping[str, Source] | Sequence[Source]) -> dict[str, Fitted]:
    """The fits by name: as given, or else their studies', numbered if those clash."""
    sources = list(fits.values() if isinstance(fits, Mapping) else fits)
    loaded = [source if isinstance(source, Fit) else load_fit(source) for source in sources]
    names = (
        [str(name) for name in fits]
        if isinstance(fits, Mapping)
        else [f.study.name for f in loaded]
    )
    if len({*names, STACKED}) <= len(names):
        names = [f"{name} ({k})" for k, name in enumerate(names, 1)]
    return dict(zip(names, map(fitted_of, loaded), strict=True))


def _mismatch(names: tuple[str, str], scorings: tuple[Scoring, Scoring], fits: list[Fitted]) -> str:
    (a, b), models = (
        (scoring.target for scoring in scorings),
        [fit.study.spec.model for fit in fits],
    )
    if models[0] != models[1]:
        return f"One is {models[0]} and the other {models[1]}. Compare versions of one model."
    for topic, words in a.traits.items():
        if b.traits.get(topic, words) != words:
            both = f"'{names[0]}' predicts {words}; '{names[1]}', {b.traits[topic]}"
            return f"{both}. {a.remedies[topic]}"
    if a.outcomes != b.outcomes:
        used = " and ".join(f"{fit.run.record.audit.rows_used:,}" for fit in fits)
        return (
            f"They predict other outcomes or other people, from {used} rows. Fit both to the same "
            "file and alternatives. If a covariate of one is sometimes missing, leave those rows "
            'out of the other too, as with data.keep = "not missing(x)".'
        )
    if not all(np.allclose(*(getattr(s, key) for s in scorings)) for key in ("count", "weight")):
        return "They weigh people differently. Give both the same data.weight and data.frequency."
    return ""
