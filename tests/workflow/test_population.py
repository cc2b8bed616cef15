"""A fit's draws on other people than those fitted."""

import numpy as np
import pandas as pd
import pytest
from support import SAVED, call, modelled_people, study, write_toml

import bayeswork
from bayeswork import InputError

FIGURES = ["baseline", "change", "change_lower", "change_upper"]
KEYS = ["scenario", "outcome", "group"]
METHODS = {
    "joint": {"data": {"weight": "weight"}},
    "two_step": {"wages": {"fit": "two_step"}, "simulation": {"baseline": "predicted"}},
    "given": {"wages": {"mean": None, "given": "offer"}},
}


def law(folder, money=1.0):
    """A tax with a kink and a benefit that is phased out, with their amounts times `money`."""
    tax = {"on": ["earnings"], "thresholds": [0, 9000 * money], "rates": [0.1, 0.4]}
    benefit = {"amount": 2000 * money, "phase_out": {"rate": 0.2, "start": 15000 * money}}
    schedule = {"taxes": {"income": tax}, "benefits": {"help": benefit}}
    return {"system": str(write_toml(folder / f"law-{money}.toml", schedule))}


def reforms(money=1.0):
    more_help = {"change": {"benefits": {"help": {"amount": 5000 * money}}}}
    return [{"name": "help", "tax": more_help}, {"name": "pay", "wages": 1.1}]


def persons(size, seed):
    frame = modelled_people(size, seed).drop(columns="synthetic")
    return frame.assign(region=np.resize(["east", "north", "west"], size))


@pytest.fixture(scope="module")
def frame():
    return persons(240, 0)


@pytest.fixture(scope="module")
def fits(frame, tmp_path_factory):
    """Every amount of the model matters here: subsistence, the floor, fixed costs and the line."""
    utility = {"leisure": "kids + region", "subsistence": 7000, "fixed_costs": "1"}
    base = study(
        utility=utility | {"increasing": True},
        tax=law(tmp_path_factory.mktemp("law")),
        welfare={"poverty_line": 20000},
        report={"draws": 12},
        scenario=reforms(),
    )
    brief = {"draws": 20, "tune": 30, "chains": 1}
    return {name: base.replace(**keys).fit(frame, **brief) for name, keys in METHODS.items()}


def figures(fit):
    return fit.simulate().set_index(KEYS)[FIGURES]


def cautions(fit):
    return " ".join(fit.diagnostics.query("name.str.contains('population')")["text"])


@pytest.mark.parametrize("method", METHODS)
def test_the_fitted_rows_as_a_population_give_the_ordinary_result(fits, frame, method):
    same = fits[method].on_population(frame)
    pd.testing.assert_frame_equal(same.effects, fits[method].simulate(), check_exact=True)
    assert cautions(same) == ""


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("in_file", [1.0, 3.0])
def test_uprating_money_and_law_together_changes_no_behaviour(
    fits, frame, method, in_file, tmp_path
):
    fit, money = fits[method], ["income", "wage", "offer"]
    later = frame.assign(**{name: in_file * frame[name] for name in money})
    factors = {"growth": in_file, "uprate": 6 / in_file}
    found = fit.on_population(later, reforms(6), tax=law(tmp_path, 6), **factors)
    expected = figures(fit)
    outcome = expected.index.get_level_values("outcome")
    expected[outcome.str.contains("earnings|income|revenue|variation")] *= 6
    pd.testing.assert_frame_equal(figures(found), expected, rtol=1e-6, atol=1e-7)
    assert cautions(found) == ""


def test_money_of_another_year_draws_a_caution(fits, frame):
    fit, later = fits["joint"], frame.assign(wage=1.5 * frame["wage"])
    assert "set growth to about 1.5" in cautions(fit.on_population(later))
    frozen = cautions(fit.on_population(frame, uprate=1.2))
    assert "amounts frozen" in frozen
    assert "scenarios" in frozen


def test_today_is_the_population_and_its_law(fits):
    other = persons(500, 1)
    flat = {"change": {"taxes": {"all": {"on": ["earnings"], "rates": [0.25]}}}, "system": "none"}
    found = figures(fits["joint"].on_population(other, {"name": "s", "wages": 1.1}, tax=flat))
    earnings = (other["hours"] * other["wage"]).fillna(0)
    today = found.loc["s"].xs("all", level="group")["baseline"]
    assert today["total_tax_revenue"] == pytest.approx(0.25 * earnings @ other["weight"])
    assert today["hours"] == pytest.approx(np.average(other["hours"], weights=other["weight"]))


@pytest.mark.parametrize("region", ["north", "west"])
def test_categories_are_coded_as_in_the_fit(fits, frame, region):
    """Without the first category, a fresh coding would take another for its reference."""
    fit, part = fits["given"], frame.query("region == @region")
    whole = figures(fit.on_population(frame, report={"by": ["region"]}))
    whole = whole.xs(("pay", "hours", f"region={region}"))
    alone = figures(fit.on_population(part)).xs(("pay", "hours", "all"))
    assert alone["change"] == pytest.approx(whole["change"], rel=1e-9)


def test_without_choices_everything_is_predicted(fits, frame):
    fit = fits["joint"]
    found = fit.on_population(frame.drop(columns=["hours", "wage"]), reforms()[1:])
    predicted = fit.on_population(frame, reforms()[1:], simulation={"baseline": "predicted"})
    means = ["baseline", "change"]
    pd.testing.assert_frame_equal(figures(found)[means], figures(predicted)[means])
    assert "has no choices" in cautions(found)


def test_sampling_error_is_that_of_the_population(fits):
    fit, pay = fits["given"], reforms()[1]
    for size in (100, 1600):
        other = persons(size, 2)
        found = fit.on_population(other, pay, report={"draws": 20}).simulate_draws()
        spread = found["baseline"].sel(outcome="hours", group="all").std().item()
        # 20 replicates give a standard deviation to about 16%.
        assert spread == pytest.approx(other["hours"].std() / np.sqrt(size), rel=0.5)
    census = fit.on_population(other, pay, data={"census": True}).simulate_draws()
    assert census["baseline"].sel(outcome="hours", group="all").std() < 1e-9


@pytest.mark.parametrize(
    ("edit", "given", "message"),
    [
        (lambda f: f.replace({"region": {"west": "south"}}), {}, "never saw.*south"),
        (lambda f: f.drop(columns="kids"), {}, "kids"),
        (lambda f: f.drop(columns="weight"), {}, "weight"),
        (lambda f: f.assign(hours=f["hours"] / 52), {}, "does not fit a grid"),
        (lambda f: f, {"utility": {"subsistence": 0}}, "cannot change 'utility'"),
        (lambda f: f, {"data": {"hours_per": "week"}}, "cannot change data.hours_per"),
        (lambda f: f, {"uprate": -1}, "Give a factor"),
    ],
)
def test_refusals(fits, frame, edit, given, message):
    with pytest.raises(InputError, match=message):
        fits["joint"].on_population(edit(frame), **given)


def test_a_covariate_in_another_unit_draws_a_caution(fits, frame):
    found = fits["given"].on_population(frame.assign(kids=frame["kids"] + 20))
    assert "'kids' is beyond any value that was fitted" in cautions(found)


def test_a_population_is_neither_scored_nor_a_start_for_another(fits, frame):
    found = fits["joint"].on_population(frame)
    for step in (found.loo, lambda: found.on_population(frame)):
        with pytest.raises(InputError, match="needs the rows that were fitted"):
            step()


def test_a_model_without_the_hook_says_so(frame):
    with pytest.raises(InputError, match="multistate cannot be simulated on another population"):
        bayeswork.load_fit(SAVED / "format-1-multistate").on_population(frame)


def test_the_command_writes_a_run_of_its_own(frame, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("fitted.csv", index=False)
    persons(300, 3).to_parquet("later.parquet")
    small = study(data={"file": "fitted.csv"}, report={"draws": 6, "by": []})
    small.fit(out="first", draws=20, tune=30, chains=1)
    before = {path: path.read_bytes() for path in (tmp_path / "first").iterdir()}
    (tmp_path / "asked").mkdir()
    law(tmp_path / "asked", 2)
    write_toml(tmp_path / "asked/a.toml", {"tax": "law-2.toml", "scenario": reforms(2)})
    words = ["simulate", "first", "asked/a.toml", "--population", "later.parquet", "--uprate", 2]

    assert call(*words, "--out", "first") == 2
    assert call(*words) == 0
    assert {path: path.read_bytes() for path in (tmp_path / "first").iterdir()} == before
    printed, folder = capsys.readouterr(), tmp_path / "first-on-later"
    assert "Read 300 rows of later.parquet" in printed.err
    for text in (printed.out, (folder / "report.html").read_text()):
        assert "cover 300 rows of later.parquet" in text
        assert "uprated by a factor of 2" in text

    # It goes on without the fitted rows, or the files that stated it.
    (tmp_path / "fitted.csv").unlink()
    (tmp_path / "asked/law-2.toml").unlink()
    saved = bayeswork.load_fit(folder)
    pd.testing.assert_frame_equal(saved.simulate(), saved.effects, check_dtype=False)


def test_an_engines_year_can_change_alone(frame):
    """A whole new system, on the other hand, loses what stood on top of the old one."""
    engine = {"engine": "taxsim", "year": 2020, "married": False}
    on_top = {"benefits": {"help": {"amount": 1000}}}
    given = study(**METHODS["given"], tax={"system": engine, "change": on_top})
    fit = given.fit(frame, draws=20, tune=30, chains=1)

    def revenue(**changes):
        found = fit.on_population(frame, {"wages": 1}, report={"draws": 1}, **changes)
        today = found.effects.query("outcome == 'tax_revenue' and group == 'all'")["baseline"]
        return today.item(), cautions(found)

    merged, no_caution = revenue(tax={"system": {"year": 2024}})
    replaced, caution = revenue(tax={"system": engine | {"year": 2024}})
    assert replaced - merged == pytest.approx(1000)
    assert merged != pytest.approx(revenue()[0])
    assert no_caution == ""
    assert "without the study's tax.change" in caution
