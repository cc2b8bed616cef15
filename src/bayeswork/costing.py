"""The runs of separate populations, added into one costing."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from bayeswork.comparison import Source, named_fits
from bayeswork.core.atomic_write import as_text, write_all
from bayeswork.data.files import write_table
from bayeswork.errors import InputError
from bayeswork.fit import Fit
from bayeswork.policy.scenarios import ScenarioSource
from bayeswork.report.costing import CostingPage
from bayeswork.report.wording import checks_table
from bayeswork.storage.run_folder import check_free
from bayeswork.workflow import combine as workflow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("costing.csv", "costing_runs.csv", "costing.html")


class Costing:
    """The effects of reforms over the households of several runs. `combine` makes one.

    Print it for the findings in words.

    Attributes:
        effects: The columns of `Fit.effects`. The groups are `all`, `run=NAME`, the deciles of
            income over all the runs, and any groups that all the studies share.
        runs: A row for each run, with its `rows`, `households` and `law`.
        diagnostics: What may not add up, and the runs' own failures and cautions, with the
            columns of `Fit.diagnostics`.
        converged: False if any run's diagnostics failed.

    Examples:
        >>> costing.runs["rows"].tolist()
        [427, 326]
    """

    def __init__(self, combined: workflow.Combined) -> None:
        self.effects, self.runs = (combined.tables[name].copy() for name in ("effects", "runs"))
        self.diagnostics = checks_table(combined.record.checks)
        self.converged = bool(self.runs["converged"].all())
        self._tables, self._page = combined.tables, CostingPage(combined.record, combined.tables)

    def __repr__(self) -> str:
        return "\n".join(self._page.headlines()).replace("\N{MINUS SIGN}", "-")

    def save(self, folder: str | Path) -> Path:
        """Write `effects` and `runs` as CSV files, and the report as one HTML page.

        Args:
            folder: One that holds no costing.

        Returns:
            That folder.

        Examples:
            >>> (costing.save("runs/costing") / "costing.html").exists()
            True
        """
        check_free(folder := Path(folder), FILES)
        write_all(
            {
                folder / FILES[0]: partial(write_table, self._tables["effects"]),
                folder / FILES[1]: partial(write_table, self._tables["runs"]),
                folder / FILES[2]: as_text(self._page.html()),
            }
        )
        return folder

    def figures(self) -> dict[str, "Figure"]:
        """Draw the report's figures, to restyle or save.

        Returns:
            Matplotlib figures, by title. A tax reform has those of its gains by decile.

        Examples:
            >>> title, figure = next(iter(costing.figures().items()))
            >>> figure.savefig("gains.pdf")
        """
        return self._page.figures()

    def export(self, path: str | Path) -> Path:
        """Write the tables for a paper.

        Args:
            path: A new `.tex` or `.xlsx` file.

        Returns:
            That path.

        Examples:
            >>> costing.export("costing.xlsx").name
            'costing.xlsx'
        """
        return self._page.export(Path(path))


def combine(
    fits: Mapping[str, Source] | Sequence[Source], scenarios: ScenarioSource = None
) -> Costing:
    """Add up runs of separate populations, such as couples and single people.

    Deciles and the poverty line are drawn over all their households together, and a reform that
    is to be revenue neutral is so over all of them.

    Args:
        fits: Two or more fits or run folders of job choice or couples, as a list or by name. Each
            counts with its own rows: those fitted, or those given to `Fit.on_population`.
        scenarios: The scenarios to cost, as `Fit.simulate` takes them. By default, those that all
            the studies share.

    Returns:
        The costing.

    Raises:
        InputError: If the runs share rows, state a scenario differently, differ in their money or
            period, or if one withholds its findings.

    Examples:
        >>> ages = {"younger": "age < 45", "older": "age >= 45"}
        >>> parts = {
        ...     name: fit.on_population("wooldridge:mroz", data={"keep": rule})
        ...     for name, rule in ages.items()
        ... }
        >>> found = bayeswork.combine(parts, {"name": "flat", "tax": {"flat": 0.2}})
        >>> found.effects["group"].unique().tolist()[:3]
        ['all', 'run=younger', 'run=older']
    """
    if isinstance(fits, str | Path | Fit) or len(fits) < 2:
        raise InputError("A costing adds up at least two runs. For one, see its own report.")
    return Costing(workflow.combine(named_fits(fits), scenarios))
