"""The search for other modes, and what `mode` says about elasticities."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from scipy.special import logsumexp, softmax
from support import call, simulate_at, write_toml

from bayeswork import Mode, load_study
from bayeswork.core.records import Check
from bayeswork.families.job_choice.sample import JobChoiceSample
from bayeswork.inference import diagnostics, optimum
from bayeswork.inference.density import Density
from bayeswork.inference.mode import find_mode
from bayeswork.inference.parameters import Parameter, Rival
from bayeswork.inference.rivals import find_modes, scattered_starts
from models import BRIEF, model

BLOCKS = ["consumption", "consumption_exponent", "jobs"]
CENTRES, SDS = np.array([[2.0, 1.0, 0.5], [-2.0, -1.0, 0.0]]), np.array([[0.2], [0.5]])
COLUMNS = ["cause", "outcome", "group", "baseline", "elasticity", "lower", "upper"]


def mixture(share):
    """Of a narrow normal with this share, and a wide one."""

    def density(point):
        z = (point - CENTRES) / SDS
        logs = np.log([share, 1 - share]) - 0.5 * (z**2).sum(axis=1) - 3 * np.log(SDS[:, 0])
        return logsumexp(logs), -softmax(logs) @ (z / SDS)

    return density


def starts(blocks=BLOCKS):
    return scattered_starts(
        blocks, [Parameter(b, None, b) for b in blocks], np.zeros(3), CENTRES[0]
    )


def surveyed(density, **keys):
    return find_modes(density, optimum.maximise(density, CENTRES[0]), starts(), **keys)


def test_modes_are_ranked_by_weight_and_maxima_of_a_likelihood_by_height():
    found = surveyed(mixture(0.2))
    assert found.weights == pytest.approx([0.8, 0.2], abs=1e-4)
    assert np.array([mode.point for mode in found.modes]) == pytest.approx(CENTRES[::-1], abs=1e-4)
    assert surveyed(mixture(0.2), flat=True).modes[0].point == pytest.approx(CENTRES[0], abs=1e-4)


def test_only_a_new_mode_that_may_matter_costs_a_curvature(monkeypatch):
    density = mixture(1 - 1e-14)
    first = optimum.maximise(density, CENTRES[0])
    monkeypatch.setattr(optimum, "curvature", None)
    assert len(find_modes(density, first, starts()).modes) == 1


def test_a_start_where_the_density_overflows_is_moved_in():
    def density(point):
        return mixture(0.2)(point) if point[0] > -2.8 else (np.nan, np.full(3, np.nan))

    assert len(surveyed(density).modes) == 2


def test_starts_repeat_and_leave_concave_blocks_alone():
    points = np.array(starts())
    assert (points == starts()).all()
    assert (points[::2, :2] == -points[1::2, :2]).all()
    assert len(np.unique(np.sign(points[:, :2]), axis=0)) == 4
    assert (points[:, 2] == CENTRES[0, 2]).all()
    assert starts(["hazard", "baseline", "taste"]) == []


def test_a_rival_is_a_caution_from_one_percent():
    light, heavy = (
        diagnostics.other_modes(9, [Rival(weight, 1, {"a": (-1, 2)})], {"a": "'Pay'"})
        for weight in (0.009, 0.2)
    )
    assert (light.verdict, heavy.verdict) == ("passed", "caution")
    assert "9 starts" in light.text
    assert "20% of the posterior's weight. There, 'Pay' is -1 instead of 2." in heavy.text


def test_the_search_leaves_a_lower_mode_of_a_real_panel():
    free = {"consumption_exponent": None, "leisure_exponent": None}
    study = load_study("wagepan").replace(utility=free, persistence={"first_job": True})
    density = Density(prepared(study, None).graph())
    start = optimum.maximise(density, density.start).point
    alone = optimum.maximise(lambda point: density(point, 0.0), start)
    assert find_mode(density, flat=True).mode.value > alone.value + 20


def test_a_fit_and_the_mode_tell_of_a_rival(capsys):
    workers = load_study("mroz").replace(
        data={"keep": "hours > 0"}, opportunities={"jobs": None}, sampler=BRIEF
    )
    workers.mode()
    assert "Caution: Another mode has about" in capsys.readouterr().err
    check = workers.fit().diagnostics.set_index("name").loc["One solution stands out"]
    assert check["verdict"] == "caution"


@pytest.mark.parametrize("name", ["job_choice", "persistence"])
def test_elasticities_are_those_at_the_mode(name):
    case = model(name)
    mode = case.study.mode(case.frame)
    assert list(mode.elasticities) == COLUMNS
    found = mode.elasticities.set_index(["cause", "group", "outcome"]).sort_index()
    values = mode.parameters["estimate"].to_dict()
    expected = simulate_at(prepared(case.study, case.frame), values, assess=True)[1]
    pd.testing.assert_series_equal(found["elasticity"], expected["elasticity"])
    hours = found.loc["wages", "all", "hours"]
    assert hours["lower"] < hours["elasticity"] < hours["upper"]


def test_a_model_without_elasticities_gives_an_empty_table():
    case = model("multistate")
    for mode in (case.study.mode(case.frame), Mode(0.0, {}, pd.DataFrame())):
        assert mode.elasticities.empty
        assert list(mode.elasticities) == COLUMNS


def test_a_mode_can_be_pickled():
    case = model("job_choice")
    mode = case.study.mode(case.frame)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(mode)).elasticities, mode.elasticities)


def test_nothing_is_simulated_unasked(monkeypatch):
    case = model("job_choice")
    monkeypatch.setattr(JobChoiceSample, "simulate", None)
    case.study.mode(case.frame)
    monkeypatch.setattr(JobChoiceSample, "checks", None)
    assert len(case.study.synth(case.frame)) == len(case.frame)


def test_the_command_shows_elasticities_unless_a_check_fails(tmp_path, monkeypatch, capsys):
    case = model("job_choice")
    case.frame.to_csv(tmp_path / "people.csv")
    keys = case.study.replace(data={"file": "people.csv"})._definition.spec.stated()
    path = write_toml(tmp_path / "study.toml", keys)
    assert call("mode", path) == 0
    assert "participation" in capsys.readouterr().out
    failed = Check(name="Sense", verdict="failed", text="Nobody likes income.")
    monkeypatch.setattr(JobChoiceSample, "checks", lambda self, draws: [failed])
    assert call("mode", path) == 0
    out, err = capsys.readouterr()
    assert failed.text in out
    assert "participation" not in out
    assert f"Failed: {failed.text}" in err
    assert call("mode", path, "--json") == 0
    assert json.loads(capsys.readouterr().out)["elasticities"] is None
