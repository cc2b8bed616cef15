"""The command line."""

import io
import json
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import bayeswork
from bayeswork.core.resources import shipped
from bayeswork.errors import BayesworkError, InputError

if TYPE_CHECKING:
    from bayeswork.workflow.definition import Definition
    from bayeswork.workflow.fitted import Fitted

BAD_INPUT, DIAGNOSTICS_FAILED = 2, 3
_EXAMPLES = ", ".join(shipped("studies"))

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyName = Annotated[
    str, typer.Argument(metavar="STUDY", help=f"A study file, or an example: {_EXAMPLES}.")
]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A folder that `run` wrote.")]
DataFile = Annotated[Path | None, typer.Option(help="Use this data file instead of the study's.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Send the work to this Dask scheduler.")
]
Uprate = Annotated[float, typer.Option(help="The factor on the population's money.")]
Growth = Annotated[
    float, typer.Option(help="The population's money over the fit's, before uprating.")
]


def _version(asked: bool) -> None:
    if asked:
        print(f"bayeswork {bayeswork.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian structural models of labour supply and work absence. Try: bayeswork run mroz"""


@app.command()
def run(
    studies: Annotated[
        list[str], typer.Argument(metavar="STUDY...", help=f"Files, or examples: {_EXAMPLES}.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="The run folder, or that of several [default: runs/NAME].")
    ] = None,
    data: DataFile = None,
    draws: Annotated[int | None, typer.Option(help="Draws kept from each chain.")] = None,
    tune: Annotated[int | None, typer.Option(help="Warm-up draws for each chain.")] = None,
    chains: Annotated[int | None, typer.Option(help="Independent chains.")] = None,
    seed: Annotated[int | None, typer.Option(help="The sampler's random seed.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit each study, simulate its scenarios and write its report."""
    from bayeswork.core import dask
    from bayeswork.core.hardware import one_blas_thread
    from bayeswork.workflow.estimate import estimate

    settings = {"draws": draws, "tune": tune, "chains": chains, "seed": seed}
    loaded = [_study(study, data).overridden("sampler", **settings) for study in studies]
    is_alone = len(loaded) == 1

    def one(study: "Definition") -> int:
        place = out if out and is_alone else (out or Path("runs")) / study.name
        try:
            fit = estimate(study, None, place, numbered=not (out and is_alone))
        except BayesworkError as error:
            if is_alone:
                raise
            print(f"Error in {study.name}: {error}", file=sys.stderr)
            return BAD_INPUT
        folder = place if out and is_alone else place.with_name(Path(str(fit.folder)).name)
        _finish(fit, folder, None)
        return 0 if fit.converged else DIAGNOSTICS_FAILED

    with dask.scheduler(scheduler), one_blas_thread():
        codes = set(dask.together([partial(one, study) for study in loaded]))
    raise typer.Exit(min(codes - {0}, default=0))


@app.command()
def new(
    example: Annotated[str, typer.Argument(help=f"One of: {_EXAMPLES}.")],
    folder: Annotated[Path, typer.Argument(help="Where to put the copy.")],
) -> None:
    """Write an editable, commented copy of an example, with its data."""
    from bayeswork.workflow.examples import copy_example

    path = copy_example(example, folder)
    print(f"Wrote {path}. Edit it, then: bayeswork run {path}")


@app.command()
def check(study: StudyName, data: DataFile = None) -> None:
    """Show the sample as read: rows left out, ranges and likely slips. Fits nothing."""
    from bayeswork.workflow.prepare import prepare

    print(prepare(_study(study, data), None).rows.audit)


@app.command()
def mode(
    study: StudyName,
    data: DataFile = None,
    flat: Annotated[bool, typer.Option("--flat", help="No priors: maximum likelihood.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON only.")] = False,
) -> None:
    """Find the posterior mode, with standard errors and elasticities."""
    from bayeswork.workflow.mode import approximate, elasticities_at
    from bayeswork.workflow.prepare import prepare_aloud

    loaded = _study(study, data)
    found = approximate(loaded, prepare_aloud(loaded, None), flat)
    objections = [check.text for check in found.checks if check.verdict == "failed"]
    if as_json:
        rows = (
            "null"
            if objections
            else elasticities_at(found)[0].to_json(orient="records", double_precision=15)
        )
        keys = {
            "log_likelihood": found.log_likelihood,
            "parts": found.parts,
            "parameters": found.parameters.to_dict("index"),
            "elasticities": json.loads(rows),  # by way of pandas, which writes NaN as null
        }
        print(json.dumps(keys, indent=2))
        return
    print(found.parameters.rename_axis(None).to_string(float_format="{:.5g}".format), end="\n\n")
    for part, value in found.parts.items():
        print(f"Log likelihood, {part}: {value:.4f}")
    sys.stdout.flush()  # the simulation may take a while
    if objections:
        print("\nNo elasticities are shown.", *objections, sep="\n")
    elif len(table := elasticities_at(found)[1]):
        interval = f"{100 * loaded.spec.report.interval:g}%"
        print(f"\nElasticities at the mode, with approximate {interval} intervals:")
        shown = table.drop(columns=["group", "baseline"])
        print(shown.to_string(index=False, float_format="{:.3f}".format))


@app.command()
def simulate(
    run: RunFolder,
    scenarios: Annotated[Path, typer.Argument(help="A TOML file of [[scenario]] tables.")],
    out: Annotated[Path | None, typer.Option(help="Write to this folder, and not to RUN.")] = None,
    data: DataFile = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace scenarios of the same name.")
    ] = False,
    scheduler: Scheduler = None,
    population: Annotated[
        Path | None, typer.Option(help="Simulate these people instead, in a new run folder.")
    ] = None,
    uprate: Uprate = 1.0,
    growth: Growth = 1.0,
) -> None:
    """Add scenarios to a run's effects and report, or simulate them on a population."""
    from bayeswork.storage.run_folder import check_free, numbered
    from bayeswork.workflow.persist import save
    from bayeswork.workflow.populate import populate
    from bayeswork.workflow.simulate import add_scenarios, complete

    _refuse_factors_alone(population, uprate, growth)
    fit = _fit(run, data)
    if out and (population or out.resolve() != run.resolve()):
        check_free(out)
    with bayeswork.scheduler(scheduler):
        if population:
            fit = populate(fit, population, scenarios, uprate, growth, {})
            beside = run.resolve().with_name(fit.study.name)
            out = out or next(folder for folder in numbered(beside) if not folder.exists())
            check_free(out)
            names = [scenario.name for scenario in complete(fit).scenarios]
        else:
            names = list(add_scenarios(fit, scenarios, {}, replace)["scenario"].unique())
    save(fit, out or run)
    _finish(fit, out or run, names)


@app.command()
def compare(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN RUN...", help="Runs on the same data.")
    ],
    out: Annotated[Path | None, typer.Option(help="A folder [default: runs/comparison].")] = None,
    data: DataFile = None,
    scenarios: Annotated[Path | None, typer.Option(help="Compare these, not the studies'.")] = None,
    draws: Annotated[int, typer.Option(help="Posterior draws for each score.")] = 1000,
    folds: Annotated[int, typer.Option(help="The most refits for each run.")] = 5,
    scheduler: Scheduler = None,
) -> None:
    """Score runs by leaving one out, and set their effects side by side."""
    from bayeswork.comparison import FILES
    from bayeswork.storage.run_folder import check_free, numbered
    from bayeswork.study import as_fit

    folder = out or next(f for f in numbered(Path("runs", "comparison")) if not f.exists())
    check_free(folder, FILES)
    fits = [as_fit(_fit(run, data)) for run in runs]
    with bayeswork.scheduler(scheduler):
        found = bayeswork.compare(fits, scenarios, draws=draws, folds=folds)
        print(found, flush=True)
        print(f"Report: {found.save(folder) / FILES[-1]}")
    if not found.table["reliable"].all():
        raise typer.Exit(DIAGNOSTICS_FAILED)


@app.command()
def combine(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN RUN...", help="Runs of separate populations.")
    ],
    out: Annotated[Path | None, typer.Option(help="A folder [default: runs/costing].")] = None,
    data: DataFile = None,
    scenarios: Annotated[Path | None, typer.Option(help="Cost these, not the studies'.")] = None,
    population: Annotated[
        Path | None, typer.Option(help="Cost on these people, not on those fitted.")
    ] = None,
    uprate: Uprate = 1.0,
    growth: Growth = 1.0,
) -> None:
    """Add runs into one costing, with totals, deciles and poverty over everyone."""
    from bayeswork.costing import FILES
    from bayeswork.storage.run_folder import check_free, numbered
    from bayeswork.study import as_fit

    _refuse_factors_alone(population, uprate, growth)
    folder = out or next(f for f in numbered(Path("runs", "costing")) if not f.exists())
    check_free(folder, FILES)
    fits = [as_fit(_fit(run, data)) for run in runs]
    if population:
        names = [fit.study.name for fit in fits]
        fits = [f.on_population(population, scenarios, uprate=uprate, growth=growth) for f in fits]
        for fit, name in zip(fits, names, strict=True):
            fit.study.name = name
    found = bayeswork.combine(fits, None if population else scenarios)
    print(found, flush=True)
    print(f"Report: {found.save(folder) / FILES[-1]}")
    if not found.converged:
        raise typer.Exit(DIAGNOSTICS_FAILED)


@app.command()
def report(run: RunFolder, data: DataFile = None) -> None:
    """Write a run's report again; finishes a run that stopped after sampling."""
    from bayeswork.workflow.persist import save

    fit = _fit(run, data)
    save(fit, run)
    _finish(fit, run, [])


@app.command()
def export(
    run: RunFolder, out: Annotated[Path, typer.Argument(help="A new .tex or .xlsx file.")]
) -> None:
    """Write a run's tables for LaTeX or Excel."""
    print(f"Wrote {bayeswork.load_fit(run).export(out)}.")


@app.command()
def synth(
    study: StudyName,
    out: Annotated[Path, typer.Option(help="A new .csv or .parquet file.")],
    data: DataFile = None,
    people: Annotated[int | None, typer.Option(help="How many people to draw.")] = None,
    seed: Annotated[int | None, typer.Option(help="The random seed.")] = None,
) -> None:
    """Draw synthetic data from the model at stated parameters."""
    from bayeswork.core.atomic_write import write
    from bayeswork.workflow.synthesize import synthesize

    if out.exists() or out.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"Cannot write {out}. Name a .csv or .parquet file that does not exist.")
    loaded = _study(study, data)
    if data:
        loaded = loaded.replace(synth={"columns": None, "people": None})
    table = synthesize(loaded.overridden("synth", people=people, seed=seed), None)
    save = table.to_csv if out.suffix.lower() == ".csv" else table.to_parquet
    write(out, lambda path: save(path, index=False))
    copied = "" if loaded.spec.synth.columns else " Their covariates are copied from the data."
    print(f"Wrote {len(table):,} rows with synthetic choices to {out}.{copied}")


def _study(name: str, data: Path | None) -> "Definition":
    from bayeswork.workflow.definition import read_definition

    study = read_definition(name)
    return study.replace(data={"file": data.absolute()}) if data else study


def _fit(folder: Path, data: Path | None) -> "Fitted":
    from bayeswork.workflow.persist import open_run

    return open_run(folder, None, {"data": {"file": data.absolute()}} if data else {})


def _refuse_factors_alone(population: Path | None, uprate: float, growth: float) -> None:
    if not population and (uprate != 1 or growth != 1):
        raise InputError("--uprate and --growth need --population. It may be the fitted file.")


def _finish(fit: "Fitted", folder: Path, scenarios: list[str] | None) -> None:
    """Print the findings of some scenarios; or, with None, of all and the elasticities."""
    from bayeswork.report.wording import Wording

    wording = Wording(fit.run.record, fit.run.tables)
    everything = [scenario.name for scenario in wording.simulation.scenarios]
    lines = wording.headlines(
        everything if scenarios is None else scenarios, elasticities=scenarios is None
    )
    print(*(line.replace("\N{MINUS SIGN}", "-") for line in lines), sep="\n")
    print(f"Report: {folder / 'report.html'}")
    if not fit.converged:
        print(
            "The diagnostics failed: do not rely on these figures. See the report.", file=sys.stderr
        )


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a label must not stop a finished run
    try:
        app()
    except BayesworkError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except MemoryError:
        print("Error: out of memory. Use fewer rows, terms or draws.", file=sys.stderr)
        sys.exit(BAD_INPUT)
