"""Weights, clusters and strata: how they are read, and what they do to the draws."""

import numpy as np
import pandas as pd
import populations
import pytest
import spells
import support
from inside import prepared

from bayeswork import InputError, load_fit, load_study
from bayeswork.inference.design_checks import pooling_checks
from bayeswork.inference.parameters import Parameter
from bayeswork.inference.posterior import thinned
from models import BRIEF, COUPLES_IF_LONG, NAMES, model

PLACED = {"psu": "village", "stratum": "region"}


def placed(case):
    """Each person is a village of their own."""
    frame = case.frame if "id" in case.frame else case.frame.assign(id=np.arange(len(case.frame)))
    return frame.assign(village=frame["id"])


def errors(study, frame):
    return study.mode(frame).parameters["se"]


@pytest.mark.parametrize("name", NAMES)
def test_a_copy_in_the_same_cluster_adds_no_information(name):
    case = model(name)
    study, frame = case.study.replace(data={"psu": "village"}), placed(case)
    if name == "multistate":
        study = study.replace(hazard={"clusters": "fixed"})
    if name in ("job_choice", "persistence"):  # so that the priors have no say
        study = study.replace(utility={"consumption_exponent": 0.5, "leisure_exponent": -1})
    twice = pd.concat([frame, frame.assign(id=frame["id"] + 10_000)], ignore_index=True)
    ratio = errors(study, twice) / errors(study, frame)
    assert ratio.median() == pytest.approx(1, abs=0.03)
    independent = errors(study.replace(data={"psu": "id"}), twice) / errors(study, frame)
    assert independent.median() == pytest.approx(0.5**0.5, abs=0.03)


@pytest.mark.parametrize(("baseline", "clusters"), spells.CELLS)
def test_where_the_model_is_true_a_design_changes_little(baseline, clusters):
    study = spells.single(baseline=baseline, clusters=clusters)
    frame = spells.histories(2400, 240, 0.01 if clusters == "none" else 0.4)
    ratio = errors(study.replace(data={"psu": "place"}), frame) / errors(study, frame)
    assert ratio.between(0.8, 1.2).all()


@pytest.mark.parametrize("name", COUPLES_IF_LONG)
def test_a_run_with_a_design_is_saved_whole(name, tmp_path):
    case = model(name)
    frame = placed(case)
    frame["village"] = frame["place"] if name == "multistate" else frame["id"] // 2
    frame["region"] = pd.factorize(frame["village"])[0] % 2
    fit = case.asking(data=PLACED).fit(frame, out=tmp_path)
    again = load_fit(tmp_path, frame)
    own = fit.effects.query("scenario in ['s0', 's1']").reset_index(drop=True)
    pd.testing.assert_frame_equal(again.simulate(), own)
    assert (again.tables["design_effects"]["design_effect"] > 0).all()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "clusters in 2 strata" in page
    assert "Design effect" in page


def travel(**changes):
    data = {"situation": "id", "alternative": "alt", "chosen": "chosen"}
    values = {"model": "mixed_logit", "data": data, "utility": {"terms": "price + time + alt"}}
    return load_study(values).replace(**changes)


@pytest.fixture(scope="module")
def villages():
    return populations.villages(np.random.default_rng(0), 60)


def test_the_draws_are_stretched_but_scored_as_sampled(villages):
    plain, adjusted = (travel(data=data).fit(villages) for data in ({}, PLACED))
    as_sampled = thinned(adjusted.trace, 4000, "unadjusted")
    pd.testing.assert_frame_equal(as_sampled, thinned(plain.trace, 4000))
    clustered, independent = adjusted.loo(), plain.loo()
    assert clustered.elpd == independent.elpd
    scores = clustered.pointwise["elpd"] - clustered.pointwise["elpd"].mean()
    people = villages.drop_duplicates("id").reset_index()
    sums = scores.groupby([people["region"], people["village"]]).sum().groupby(level=0)
    assert clustered.se == pytest.approx(np.sqrt((sums.var() * sums.size()).sum()))
    columns = ["mean", "ess_bulk", "r_hat"]
    np.testing.assert_allclose(adjusted.summary[columns], plain.summary[columns])
    sandwich = errors(travel(data=PLACED), villages).to_numpy()
    assert adjusted.summary["sd"].to_numpy() == pytest.approx(1.023 * sandwich, rel=0.05)
    assert (adjusted.summary["sd"] / plain.summary["sd"]).max() > 1.3


@pytest.mark.long
def test_power_scaling_foretells_a_refit(villages):
    def asked(power):
        prior = {"taste[alt[T.car]]": {"mean": 0.0, "sd": 0.1 / np.sqrt(power)}}
        scenario = [{"name": "x", "attributes": {"time": "time + (alt == 'bus')"}}]
        return travel(data=PLACED, priors=prior, scenario=scenario, report={"draws": 4000})

    fit, stronger = (asked(power).fit(villages) for power in (1, 1.25))
    row = fit.tables["sensitivity"].query("scenario == 'x' and outcome == 'share[bus]'").iloc[0]
    refitted = stronger.effects.query("outcome == 'share[bus]'")["change"].iloc[0]
    assert row["stronger"] - row["estimate"] == pytest.approx(refitted - row["estimate"], rel=0.2)


def test_a_taste_that_does_not_vary_keeps_its_interval(villages):
    """At a deviation of 0 every score is 0, which a sandwich would read as certainty."""
    panel = villages.assign(task=villages["id"], id=villages["id"] // 4, home=villages["id"] // 8)
    data, random = {"person": "id", "situation": "task"}, {"random": {"time": "normal"}}
    fit = travel(data=data | {"psu": "home"}, utility=random, sampler=BRIEF).fit(panel)
    before, after = (thinned(fit.trace, 999, group) for group in ("unadjusted", "posterior"))
    assert after["taste_sd[time]"].std() > 0.8 * before["taste_sd[time]"].std()


def test_equal_weights_change_nothing(villages):
    plain, weighted = (
        travel(data=data, sampler=BRIEF).fit(villages) for data in ({}, {"weight": "7"})
    )
    assert "unadjusted" not in weighted.trace.children
    pd.testing.assert_frame_equal(plain.summary, weighted.summary)


def test_few_clusters_and_a_term_for_one_of_them_get_cautions(villages):
    few = villages.query("village < 8").assign(own=lambda f: (f["village"] == 0) * f["time"])
    study = travel(data={"psu": "village"}, utility={"terms": "price + own"}, sampler=BRIEF)
    cautions = " ".join(study.fit(few).diagnostics.query("verdict == 'caution'")["text"])
    assert "only 8 clusters" in cautions
    assert "design effect is under" in cautions


def test_lonely_strata_are_merged_aloud(villages):
    frame = villages.assign(region=villages["region"].mask(villages["village"] == 0, 99))
    notes = " ".join(travel(data=PLACED).check(frame).notes)
    assert "1 stratum with only one sampled unit" in notes
    assert "60 clusters in 6 strata" in notes


@pytest.mark.parametrize("name", NAMES)
def test_rows_without_a_cluster_are_counted(name):
    case = model(name)
    frame = placed(case)
    frame["village"] = frame["place" if name == "multistate" else "id"].mask(frame["id"] == 3)
    audit = case.study.replace(data={"psu": "village"}).check(frame)
    left_out = [row for why, rows in audit.left_out.items() if "village" in why for row in rows]
    assert len(left_out) == (frame["id"] == 3).sum()


def test_designs_that_cannot_hold_are_refused(villages):
    with pytest.raises(InputError, match="has one value only"):
        travel(data={"psu": "1"}).check(villages)
    with pytest.raises(InputError, match="differs from an earlier row of the same person"):
        travel(data={"psu": "alt"}).check(villages)
    nested = {"baseline": "piecewise", "clusters": "random", "people": "random"}
    with pytest.raises(InputError, match="splits the spells of a workplace"):
        spells.study(data={"psu": "id"}, hazard=nested).check(spells.histories())


def test_the_order_of_rows_does_not_move_an_interval():
    frame, study = support.modelled_people(200), support.study(data={"weight": "weight"})
    first, second = (
        support.simulate_at(prepared(study, rows), [support.TRUTH] * 20, {"wages": 1.1})
        for rows in (frame, frame[::-1])
    )
    pd.testing.assert_frame_equal(first, second)


def test_a_few_random_workplaces_are_adjusted_by_person_and_never_narrowed():
    study = spells.single(baseline="piecewise", clusters="random").replace(sampler=BRIEF)
    fit = study.fit(spells.histories(600, 3))
    assert fit.tables["design_effects"]["design_effect"].between(1 - 1e-9, 1.5).all()
    assert prepared(study, spells.histories(120, 30)).sampling_design.unit == "workplace"


def test_leaving_out_some_of_a_persons_rows_loses_nobody():
    case = model("persistence")
    study = case.study.replace(data={"weight": "1 + id % 3", "keep": "year > 2001"})
    in_file = prepared(study, case.frame).sampling_design.drawn
    assert in_file.tolist() == [case.frame["id"].nunique()]


@pytest.mark.parametrize(("effect", "count"), [(1.1, 0), (3.0, 1)])
def test_a_pooled_spread_gets_a_caution_under_a_large_design_effect(effect, count):
    spread = Parameter("leisure_spread", "C(state)", "")
    effects = pd.DataFrame({"design_effect": [effect] * 3})
    assert len(pooling_checks(effects, [spread])) == count
    assert not pooling_checks(effects, [Parameter("leisure", "kids", "")])
