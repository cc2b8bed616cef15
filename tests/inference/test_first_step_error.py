"""The cut posterior: draws of a first step, and how far each moves the other parameters."""

import numpy as np
import pandas as pd
import panels
import populations
import pytest
import support
from inside import prepared
from scipy.special import softmax

from bayeswork import load_fit
from bayeswork.inference.adjustment import find_adjustment
from bayeswork.inference.density import Density
from bayeswork.inference.optimum import maximise
from bayeswork.inference.parameters import Estimate
from bayeswork.workflow.persist import save_draws
from bayeswork.workflow.simulate import simulated_draws

FIXED = {"consumption_exponent": 0.5, "leisure_exponent": -1}


def two_step(folder, wages):
    file = folder / f"wages{wages}.csv"
    populations.workers(np.random.default_rng(wages), wages).to_csv(file, index=False)
    return support.study(wages={"fit": "two_step", "file": str(file)}, utility=FIXED)


def job_choice(folder):
    def given(sample, wages):
        sample.structure.fixed |= wages

    return two_step(folder, 200), populations.workers(np.random.default_rng(1), 1500), given


def persistence(folder):
    def given(sample, wages):
        sample.first_step.estimates |= {name: Estimate(value, 0) for name, value in wages.items()}

    study = panels.study(**panels.WAGE_EQUATION, tax={"system": "us_1975"})
    frame = panels.modelled(500, truth=panels.TRUTH | panels.WAGE_TRUTH, **panels.WAGE_EQUATION)
    return study.replace(utility=FIXED), frame, given


@pytest.mark.parametrize("case", [job_choice, persistence])
def test_a_draw_of_wages_shifts_the_rest_as_a_refit_does(case, tmp_path):
    study, frame, given = case(tmp_path)

    def peak(sample):
        density = Density(sample.graph())
        return density, maximise(density, density.start)

    sample = prepared(study, frame)
    density, mode = peak(sample)
    pull = find_adjustment(
        density, mode, sample.sampling_design, sample.first_step
    ).first_step_shift
    normals = np.random.default_rng(0).standard_normal((4, sample.first_step.size))
    centre, refits = density.reported(mode.point[None]), []
    for wages in pd.DataFrame(sample.first_step.at(normals)).to_dict("records"):
        given(other := prepared(study, frame), wages)
        own, found = peak(other)
        refits.append(own.reported(found.point[None])[0])
    shifted = density.reported(mode.point + normals @ pull.T @ mode.root.T)
    assert np.linalg.norm(shifted - refits) < 0.15 * np.linalg.norm(refits - centre)


@pytest.mark.long
def test_fewer_wages_give_wider_intervals_and_the_draws_stay_paired(tmp_path):
    frame, widths = populations.workers(np.random.default_rng(1), 4000), []
    for wages in (4000, 200):
        study = two_step(tmp_path, wages).replace(report={"draws": 150, "by": []})
        fit = study.fit(frame, chains=2, draws=300)
        row = fit.simulate(wages=1.01).set_index("outcome").loc["hours"]
        widths.append(row["percent_upper"] - row["percent_lower"])
    assert widths[1] > 1.3 * widths[0]
    save_draws(fit._fitted, tmp_path / "run")
    draws = simulated_draws(load_fit(tmp_path / "run", frame)._fitted)
    # A steeper wage equation explains the same hours with a weaker taste for income.
    assert draws["wage[educ]"].corr(draws["consumption[Intercept]"]) < -0.3


@pytest.mark.long
@pytest.mark.parametrize("clustered", [False, True])
def test_the_first_steps_draws_vary_as_its_estimates_do(clustered):
    """With a selection term, fat tails, and perhaps a wage shock for each village."""
    study = support.study(wages={"fit": "two_step", "selection": "kids + educ"})
    study = study.replace(data={"psu": "village"} if clustered else {})
    names, estimates, spreads = ["wage[Intercept]", "wage[educ]", "wage_sd"], [], []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        frame = support.people(800, seed=seed + 1000).assign(village=np.arange(800) // 10)
        chance = softmax(np.outer(1.5 - 1.2 * frame["kids"], [0, 1]), axis=1)[:, 1]
        works = rng.random(800) < chance
        shock = 0.15 * rng.standard_t(8, 800) + clustered * rng.normal(0, 0.2, 80)[frame["village"]]
        wage = np.exp(1 + 0.07 * frame["educ"] + np.log(chance) + shock).where(works)
        first = prepared(study, frame.assign(hours=1600 * works, wage=wage)).first_step
        estimates.append([first.estimates[name].estimate for name in names])
        draws = first.at(rng.standard_normal((200, first.size)))
        spreads.append([draws[name].std() for name in names])
    assert np.mean(spreads, axis=0) == pytest.approx(np.std(estimates, axis=0), rel=0.15)


def test_a_panels_first_step_allows_for_clusters():
    frame = panels.modelled(400, truth=panels.TRUTH | panels.WAGE_TRUTH, **panels.WAGE_EQUATION)
    study = panels.study(**panels.WAGE_EQUATION).replace(wages={"by_period": False})
    twice = pd.concat([frame, frame.assign(id=frame["id"] + 1000)]).eval("village = id % 1000")

    def errors(rows, **data):
        found = prepared(study.replace(data=data), rows).first_step.estimates
        return pd.Series({name: own.se for name, own in found.items()})

    assert (errors(twice, psu="village") / errors(frame)).median() == pytest.approx(1, abs=0.08)
    assert (errors(twice) / errors(frame)).median() < 0.8


@pytest.mark.parametrize(("workers", "data"), [(1, {}), (2, {}), (10, {"psu": "village"})])
def test_a_rare_category_keeps_its_error(workers, data):
    frame = support.modelled_people(400).sort_values("hours", ascending=False, kind="stable")
    frame = frame.assign(rare=np.arange(400) < workers, village=np.arange(400) // 10)
    study = support.study(wages={"fit": "two_step", "mean": "educ + rare"}, data=data)
    first = prepared(study, frame).first_step
    draws = first.at(np.random.default_rng(0).standard_normal((500, first.size)))
    assert draws["wage[rare]"].std() > 0.6 * support.TRUTH["wage_sd"] / np.sqrt(workers)
