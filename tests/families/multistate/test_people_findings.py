"""A frailty for each person: predictions, the split with workplaces, and the caution without."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from scipy import special, stats
from spells import HAZARDS, histories, single, study, walk

from bayeswork import InputError, compare, load_fit, load_study
from bayeswork.families.multistate.maxima import find_maximum
from bayeswork.families.multistate.repeats import people_differ

FRAIL = {"covariates": "x", "baseline": "piecewise", "clusters": "random", "people": "random"}
HORIZON, PEOPLE, PLACES = 60, 0.8, 0.16


def truth():
    values = {}
    for move, (early, late, slope) in HAZARDS.items():
        name = " -> ".join(move)
        values |= {f"hazard[{name}: x]": slope, f"baseline[{name}: up to 3]": np.log(early)}
        values |= {f"baseline[{name}: over 3]": np.log(late)}
        values |= {f"person_variance[{name}]": PEOPLE, f"frailty_variance[{name}]": PLACES}
    return values


def repeated(sample, values, draws):
    return pd.DataFrame([values] * draws)[[parameter.name for parameter in sample.parameters]]


def own_factors(frame, move, draws, rng):
    """Draws x people: workplace effect times frailty given the histories, from a fine grid."""
    (early, late, slope), length = HAZARDS[move], frame["stop"] - frame["start"]
    spent = early * length.clip(upper=3) + late * (length - 3).clip(lower=0)
    expected = (frame["state"] == move[0]) * np.exp(slope * frame["x"]) * spent
    sums = pd.DataFrame(
        {"d": (frame["state"] == move[0]) & (frame["to"] == move[1]), "e": expected}
    )
    grid, shape, found = np.linspace(0.002, 6, 3000)[:, None], 1 / PEOPLE, {}
    for _, own in sums.groupby([frame["place"], frame["id"]]).sum().groupby("place"):
        d, e = own["d"].to_numpy(), own["e"].to_numpy()
        logs = (d * np.log(grid) - (shape + d) * np.log(shape + grid * e)).sum(axis=1)
        logs += stats.gamma.logpdf(grid[:, 0], 1 / PLACES, scale=PLACES)
        effect = rng.choice(grid, draws, p=special.softmax(logs))
        both = effect * rng.gamma(shape + d, 1 / (shape + effect * e))
        found |= dict(zip(own.index.get_level_values("id"), both.T, strict=True))
    return pd.DataFrame(found).sort_index(axis=1).to_numpy()


def test_predictions_against_people_simulated_one_by_one():
    frame, rng, draws = histories(80, 8, frailty=PEOPLE), np.random.default_rng(1), 200
    sample = prepared(study(hazard=FRAIL, report={"horizon": HORIZON}), frame)
    change = {"covariates": {"x": "x + 1"}}
    found = sample.simulate(repeated(sample, truth(), draws), [change], Path(), assess=False)
    factors = {move: own_factors(frame, move, draws, rng) for move in HAZARDS}
    xs = frame.groupby("id")["x"].first().to_numpy()
    for ours, shift in [(found.effects[0].baseline, 0), (found.effects[0].reformed, 1)]:
        times = {"work": np.zeros(draws), "sick": np.zeros(draws)}
        for draw, k in np.ndindex(draws, len(xs)):
            risks = {
                m: np.exp(HAZARDS[m][2] * (xs[k] + shift)) * factors[m][draw, k] for m in HAZARDS
            }
            for state, _, start, stop in walk(rng, "work", HORIZON, risks):
                times[state][draw] += (stop - start) / len(xs)
        for state, theirs in times.items():
            own = ours[f"time[{state}]"][:, 0]
            assert abs(own.mean() - theirs.mean()) < 3.5 * np.hypot(*stats.sem([own, theirs], 1))


def at_maximum(sample, draws):
    values = {
        parameter.name: value
        for t in sample.transitions
        for parameter, value in zip(t.parameters, find_maximum(sample, t).theta, strict=True)
    }
    return repeated(sample, values, draws)


def waits(places, staff, spread, seed=0, lift=0.0):
    """Six spells each, of people whose frailties have a variance of 0.5."""
    rng = np.random.default_rng(seed)
    place = np.repeat(np.arange(places), staff)
    effects = rng.gamma(spread**-2, spread**2, places) * np.exp(lift * (np.arange(places) % 2))
    frame = pd.DataFrame({"id": range(len(place)), "place": place, "odd": place % 2})
    frame = frame.assign(x=rng.normal(size=len(place)), z=rng.normal(size=len(place)))
    rate = np.exp(0.3 * frame["x"]) * effects[place] * rng.gamma(2, 0.5, len(place))
    spells = [frame.assign(spell=k, wait=rng.exponential(1 / rate)) for k in range(6)]
    return pd.concat(spells, ignore_index=True), effects / effects.mean()


def waiting(**hazard):
    data = {"person": "id", "cluster": "place", "spell": "spell"}
    data |= {"stop": "where(wait < 2, wait, 2)", "event": "wait < 2"}
    hazard = FRAIL | {"cuts": [0.5], **hazard}
    return load_study({"model": "multistate", "data": data, "hazard": hazard})


@pytest.mark.parametrize(
    ("baseline", "clusters"), [("cox", "none"), ("piecewise", "none"), ("piecewise", "fixed")]
)
def test_predictions_give_back_the_spells_seen(baseline, clusters):
    """Frail people have more spells here, so new frailties of mean 1 would not."""
    frame = waits(20, 40, 0.3)[0]
    frame = frame[frame.groupby("id")["wait"].cumsum() - frame["wait"] < 2]
    model = waiting(baseline=baseline, clusters=clusters).replace(report={"horizon": 2})
    sample, seen = prepared(model, frame), frame["wait"].clip(upper=2)
    found = sample.simulate(at_maximum(sample, 30), [{"name": "s"}], Path(), assess=False)
    assert abs(found.effects[0].baseline["time[at risk]"].mean() - seen.mean()) < 3.5 * seen.sem()


def test_people_who_are_counted_do_not_share_a_draw():
    frame, spreads = waits(5, 8, 0.3)[0], []
    for frequency in ("1", "25"):
        sample = prepared(waiting(clusters="none").replace(data={"frequency": frequency}), frame)
        found = sample.simulate(at_maximum(sample, 100), [{"name": "s"}], Path(), assess=False)
        spreads.append(found.effects[0].baseline["time[at risk]"].std())
    assert 3.5 < spreads[0] / spreads[1] < 7


@pytest.mark.parametrize("clusters", ["random", "fixed"])
def test_workplaces_no_longer_absorb_people(clusters):
    (frame, effects), found = waits(400, 3, 0.25, lift=0.3), {}
    for people in ("none", "random"):
        model = waiting(clusters=clusters, people=people).replace(workplaces={"regression": "odd"})
        sample = prepared(model, frame)
        findings = sample.simulate(at_maximum(sample, 120), [], Path(), assess=True)
        found[people] = findings.tables["statistics"].set_index("statistic")
    assert found["none"]["lower"]["effect_sd"] > effects.std()
    for name, true in [("effect_sd", effects.std()), ("regression[odd]", 0.3)]:
        row = found["random"].loc[name]
        assert abs(row["mean"] - true) < 0.75 * (row["upper"] - row["lower"])
    assert "people's own rates" in " ".join(findings.simulation.summary)
    assert f"{clusters} + people" in set(findings.tables["maxima"]["clusters"])
    assert not any("People differ" in check.text for check in findings.simulation.checks)


def test_synthetic_people_differ_as_stated_or_fitted():
    synth = {"people": 1500, "columns": {"x": "normal(0, 1)"}, "follow_up": "100"}
    synth["transitions"] = {"work -> sick": {"rates": [0.04]}, "sick -> work": {"rates": [0.3]}}
    stated = {f"hazard[{move}: x]": 0.2 for move in synth["transitions"]}
    synth["parameters"] = stated | {"person_variance[work -> sick]": 0.6}
    model = study(hazard=FRAIL | {"clusters": "none"}, data={"cluster": None})
    model = model.replace(transitions={"sick -> work": {"people": "none"}})
    first = model.replace(synth=synth).synth()
    again = model.replace(synth={"parameters": {"person_variance[work -> sick]": 0.2}}).synth(first)
    for frame, variance in [(first, 0.6), (again, 0.2)]:
        sample = prepared(model, frame)
        found = find_maximum(sample, sample.transitions[sample.transition("work -> sick", "")])
        assert abs(found.theta[-1] - variance) < 3.5 * found.covariance[-1, -1] ** 0.5
    synth["parameters"]["person_variance[work -> sick]"] = -1
    with pytest.raises(InputError, match="is negative"):
        model.replace(synth=synth).synth()


@pytest.mark.parametrize(
    ("baseline", "clusters"), [("cox", "stratified"), ("piecewise", "random"), ("cox", "none")]
)
def test_without_frailties_a_caution_says_that_people_differ(baseline, clusters):
    model = waiting(baseline=baseline, clusters=clusters, people="none", covariates="x + z")
    sample = prepared(model, waits(10, 50, 0.2)[0])
    (t,) = sample.transitions
    assert 'hazard.people = "random"' in people_differ(t, find_maximum(sample, t).theta)

    alike = prepared(single(baseline=baseline, clusters=clusters), histories(400, spread=0.1))
    (t,) = alike.transitions
    assert not people_differ(t, find_maximum(alike, t).theta)


def test_without_frailties_a_run_has_the_errors_of_a_sandwich_by_person():
    model = waiting(baseline="cox", clusters="stratified", people="none", covariates="x + z")
    frame = waits(10, 50, 0.2)[0]
    sample, fit = prepared(model, frame), model.fit(frame)
    maximum = find_maximum(sample, sample.transitions[0])
    by_person = np.linalg.norm(maximum.influence, axis=1)
    assert (by_person > 1.3 * np.sqrt(np.diag(maximum.covariance))).all()
    assert fit.summary["sd"].to_numpy() == pytest.approx(by_person, rel=0.06)
    assert "adjusted by person, for repeated spells" in " ".join(fit.diagnostics["text"])


@pytest.mark.long
def test_a_whole_run(tmp_path):
    frame, fits = histories(400, 20, frailty=PEOPLE), {}
    for people in ("none", "random"):
        model = study(hazard=FRAIL | {"people": people}, report={"draws": 100})
        model = model.replace(scenario=[{"name": "lift", "workplaces": {"worst": 0.25}}])
        fits[people] = model.fit(frame, draws=500, tune=300, chains=2)
    fit = fits["random"]
    assert not fit.trace["sample_stats"]["diverging"].any()
    row = fit.summary.set_index("parameter").loc["person_variance[work -> sick]"]
    assert abs(row["mean"] - PEOPLE) < 3.5 * row["sd"]
    assert "own rates" in fit.report(tmp_path / "page.html").read_text(encoding="utf-8")
    fit.save(tmp_path / "run")
    pd.testing.assert_frame_equal(load_fit(tmp_path / "run", frame).simulate(), fit.effects)
    table = compare(fits).table.set_index("model")
    assert table["weight"]["random"] > 0.9
