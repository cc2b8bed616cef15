"""A frailty for each person: the likelihood, LOO and the refusals."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from reference import samples
from scipy import special, stats
from spells import arbitrary, at, histories, single
from support import reference_figures

from bayeswork import InputError, load_study
from bayeswork.families.multistate.likelihood import lay_out
from bayeswork.families.multistate.loo import thinned
from bayeswork.families.multistate.maxima import find_maximum, plain_covariance
from bayeswork.families.multistate.scores import scores
from bayeswork.inference.parameters import as_array

KINDS = [("piecewise", "none"), ("piecewise", "random"), ("piecewise", "fixed"), ("cox", "none")]


def frail(baseline="piecewise", clusters="random", **hazard):
    return single(baseline=baseline, clusters=clusters, people="random", **hazard)


@pytest.fixture(scope="module")
def frame():
    """Every seventh person changes workplace."""
    table = histories(150, 6, frailty=0.7)
    moved = (table["id"] % 7 == 0) & (table["start"] > 30)
    return table.assign(place=table["place"].where(~moved, "p0"))


def on_a_grid(rows, values, clusters):
    """Both integrals by brute force, from SciPy's densities."""
    logs = np.linspace(-60, 9, 700)
    effect, step = np.exp(logs), logs[1] - logs[0]

    def log_mass(variance):
        return stats.gamma.logpdf(effect, 1 / variance, scale=variance) + logs + np.log(step)

    length, sick = rows["stop"] - rows["start"], rows["to"] == "sick"
    early, late = values.get("baseline[up to 3]", 0), values.get("baseline_ratio[over 3]")
    late = values["baseline[over 3]"] if late is None else late
    index = values["hazard[x]"] * rows["x"] + values["hazard[z]"] * rows["z"]
    spent = np.exp(early) * length.clip(upper=3) + np.exp(late) * (length - 3).clip(lower=0)
    total = (index + np.where(length > 3, late, early))[sick].sum()
    sums = pd.DataFrame({"d": sick, "e": np.exp(index) * spent})
    place = rows["place"] if clusters != "none" else 0 * rows["id"]
    for _, own in sums.groupby([place.rename("place"), rows["id"]]).sum().groupby("place"):
        both = np.outer([1.0] if clusters == "none" else effect, effect)
        mass = log_mass(values["person_variance"])
        given = sum(special.logsumexp(d * np.log(both) - e * both + mass, 1) for d, e in own.values)
        if clusters == "fixed":  # a prior of 1 / effect, scaled to give the profile's constant
            events = own["d"].sum()
            constant = stats.poisson.logpmf(events, events) + np.log(events)
            total += special.logsumexp(given) + np.log(step) + constant
        elif clusters == "random":
            total += special.logsumexp(given + log_mass(values["frailty_variance"]))
        else:
            total += given[0]
    return total


@pytest.mark.parametrize(
    ("clusters", "workplaces", "people"),
    [("none", 0, 0.8), ("random", 0.1, 0.8), ("random", 3.0, 0.1), ("fixed", 0, 0.4)],
)
def test_the_likelihood_against_two_plain_integrals(frame, clusters, workplaces, people):
    rows, model = frame.query("id < 24 and state == 'work'"), frail(clusters=clusters)
    if workplaces > 1:  # tiny ones, some without a move, whose effects have a long tail
        rows = rows.assign(place=rows["id"] // 2)
    values = arbitrary(prepared(model, rows)) | {"person_variance": people}
    values |= {"frailty_variance": workplaces} if workplaces else {}
    expected = on_a_grid(rows, values, clusters)
    assert at(model, rows, values)["event"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("baseline", "clusters"), KINDS)
def test_gradients_and_scores(frame, baseline, clusters):
    sample = prepared(frail(baseline, clusters).replace(data={"weight": "copies"}), frame)
    kernel, theta = lay_out(sample.transitions[0]), np.array([*arbitrary(sample).values()])
    steps = 1e-5 * np.eye(len(theta))
    slopes = [(kernel(theta + step)[0] - kernel(theta - step)[0]) / 2e-5 for step in steps]
    assert kernel(theta)[1] == pytest.approx(slopes, rel=1e-5, abs=1e-4)
    sums = [score.sum() for score in scores(kernel, theta)]
    assert sums == pytest.approx(slopes[: len(sums)], rel=1e-5, abs=1e-4)
    assert len(plain_covariance(sample.transitions[0], kernel, theta)) == len(sums)


@pytest.mark.parametrize("clusters", ["none", "random", "fixed"])
def test_without_variance_it_is_the_model_without_frailties(frame, clusters):
    plain = single(baseline="piecewise", clusters=clusters)
    values = arbitrary(prepared(plain, frame))
    found = at(frail(clusters=clusters), frame, values | {"person_variance": 0.0})
    assert found == pytest.approx(at(plain, frame, values), abs=1e-6)


@pytest.mark.parametrize("baseline", ["piecewise", "cox"])
def test_people_alone_are_random_clusters_of_one(frame, baseline):
    as_clusters = single(baseline=baseline, clusters="random").replace(data={"cluster": "id"})
    samples = [prepared(m, frame) for m in (frail(baseline, "none", robust_by="id"), as_clusters)]
    ours, theirs = (find_maximum(sample, sample.transitions[0]) for sample in samples)
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, abs=1e-6)
    assert ours.theta == pytest.approx(theirs.theta, abs=1e-4)
    assert ours.robust_se == pytest.approx(theirs.robust_se, rel=1e-3, nan_ok=True)


@pytest.mark.parametrize(("baseline", "clusters"), KINDS)
def test_counted_people_have_a_frailty_each(frame, baseline, clusters):
    model = frail(baseline, clusters)
    repeated = pd.concat([frame[frame["copies"] > k].assign(copy=k) for k in range(3)])
    repeated["id"] = 3 * repeated["id"] + repeated["copy"]
    counted = at(model.replace(data={"frequency": "copies"}), frame)
    assert counted == pytest.approx(at(model, repeated.sample(frac=1, random_state=0)))


@pytest.mark.parametrize(("baseline", "clusters"), KINDS)
def test_a_persons_term_is_the_likelihood_of_all_less_that_without(frame, baseline, clusters):
    sample = prepared(frail(baseline, clusters).replace(data={"frequency": "copies"}), frame)
    values, (t,) = arbitrary(sample), sample.transitions
    scoring, theta = sample.scoring(values), as_array(t.parameters, values)

    def likelihood(transition):
        kernel = lay_out(transition)
        events = kernel.layout.events
        constant = (
            (stats.poisson.logpmf(events, events) + np.log(events)).sum() if t.is_within else 0
        )
        return kernel(theta)[0] - constant

    kept = [1 - (np.arange(len(scoring.count)) == k) / scoring.count for k in range(15)]
    expected = [likelihood(t) - likelihood(thinned(sample, own)[0]) for own in kept]
    # A Cox baseline is held at its best, which is right to first order.
    assert scoring.terms(values)[0][:15] == pytest.approx(expected, abs=0.01 if t.is_cox else 1e-6)


def test_real_spells_against_r():
    fit = reference_figures("multistate")["frailty"]["tumours"]["id"]
    data = {"person": "id", "spell": "spell", "stop": "length", "event": "event"}
    hazard = {"covariates": "tumours + largest", "ties": "breslow", "people": "random"}
    model = load_study({"model": "multistate", "data": data, "hazard": hazard})
    spells = samples.tumour_spells()
    values = {f"hazard[{term}]": value for term, value in fit["coef"].items()}
    values["person_variance"] = fit["variance"]
    assert at(model, spells, values)["event"] == pytest.approx(fit["loglik"], abs=1e-5)
    found = model.mode(spells, flat=True).parameters["estimate"]
    assert found.to_dict() == pytest.approx(values, abs=2e-3)


@pytest.mark.parametrize(
    ("hazard", "data", "words"),
    [
        ({"baseline": "cox"}, {}, 'Use it with baseline = "piecewise", or with clusters = "none"'),
        ({"clusters": "stratified"}, {}, 'clusters = "fixed" or "random"'),
        ({}, {"person": None}, "needs data.person"),
        ({}, {"cluster": "id"}, "cannot be told from workplaces"),
        ({}, {"weight": "1 + start"}, "whole history gets one weight"),
        ({"clusters": "none", "robust_by": "place"}, {}, "splits the spells of a person"),
        ({"clusters": "fixed", "robust_by": "id"}, {}, "splits clusters"),
    ],
)
def test_refusals(frame, hazard, data, words):
    with pytest.raises(InputError, match=words):
        prepared(frail(**hazard).replace(data=data), frame)


def test_the_audit_tells_of_movers_and_of_moves_made_once(frame):
    assert "change workplace" in str(prepared(frail(), frame).rows.audit)
    assert "change workplace" not in str(prepared(frail(clusters="none"), frame).rows.audit)
    assert "twice" not in str(prepared(frail(), frame).rows.audit)
    assert "twice" in str(
        prepared(frail().replace(data={"event": "to == 'exit'"}), frame).rows.audit
    )
