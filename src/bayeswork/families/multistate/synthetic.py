"""Synthetic spell histories, from stated hazards or from those fitted to data."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.formulas import INTERCEPT, Formula
from bayeswork.data.rows import Rows
from bayeswork.data.synthetic import OutcomeWriter, draw_columns, resample_people
from bayeswork.errors import InputError, suggest
from bayeswork.families.multistate.baselines import Baseline
from bayeswork.families.multistate.cohort import Cohort
from bayeswork.families.multistate.hazard_draws import HazardDraw, hazard_samplers
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.parameters import HAZARD, PERSON
from bayeswork.families.multistate.spec import MultistateSpec, SpellData
from bayeswork.families.multistate.states import AT_RISK, CENSORED, EVENT
from bayeswork.inference.parameters import Values, completed, match_names

_MOST_ROWS = 20_000_000


@dataclass(frozen=True)
class _Hazard:
    """The hazard of one transition, to draw spells from."""

    origin: int
    destination: int
    baseline: Baseline
    risk: np.ndarray  # by person
    is_calendar: bool


def draw_people(spec: MultistateSpec, people: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draws people and their workplaces' columns. Each workplace gets one; the rest go by size."""
    synth, given = spec.synth, pd.DataFrame(index=range(people))
    if synth.workplaces:
        if not spec.data.cluster or synth.workplaces > people:
            raise InputError("synth.workplaces needs data.cluster, and at least as many people.")
        places = pd.DataFrame({spec.data.cluster: np.arange(1, synth.workplaces + 1)})
        places = draw_columns(synth.by_workplace, len(places), rng, "synth.by_workplace", places)
        size = _positive(Rows(places, "synth"), synth.workplace_size, "synth.workplace_size")
        staff = 1 + rng.multinomial(people - len(places), size / size.sum())
        given = places.iloc[np.repeat(np.arange(len(places)), staff)]
    if spec.data.person and spec.data.person not in given:
        given = given.assign(**{spec.data.person: np.arange(1, people + 1)})
    return draw_columns(synth.columns, people, rng, given=given)


def resample(
    spec: MultistateSpec, rows: Rows, people: int, rng: np.random.Generator
) -> pd.DataFrame:
    return resample_people(rows, spec.data.person, spec.data.frequency, people, rng)


def synthesize(
    spec: MultistateSpec,
    rows: Rows,
    folder: Path,
    estimated: Callable[[], Values],
    rng: np.random.Generator,
) -> pd.DataFrame:
    if spec.synth.transitions:
        return _from_stated(spec, rows, rng)
    if rows.audit.source == "synth.columns":
        raise InputError("synth.columns needs the hazards. State them in [synth.transitions].")
    return _from_fit(Observed(spec, rows), estimated, rng)


def draw_spells(
    moves: list[_Hazard],
    state: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    rng: np.random.Generator,
    whole_times: bool = False,
) -> pd.DataFrame:
    """Draws a row for each spell, until each person's `end` or a state with no exit."""
    person, rows = np.arange(len(state)), 0
    rounds: list[pd.DataFrame] = []
    while len(person):
        stop, to = np.full(len(person), np.inf), np.full(len(person), CENSORED)
        depth = np.zeros(len(person))  # how far into a jump of the baseline, to break ties
        for move in moves:
            here = np.flatnonzero(state == move.origin)
            zero = 0.0 if move.is_calendar else start[here]
            with np.errstate(divide="ignore"):
                rise = rng.exponential(size=len(here)) / move.risk[person[here]]
            time, part = move.baseline.inverse(move.baseline.cumulative(start[here] - zero) + rise)
            time += zero
            sooner = (time < stop[here]) | ((time == stop[here]) & (part < depth[here]))
            first = here[sooner]
            stop[first], to[first], depth[first] = time[sooner], move.destination, part[sooner]
        stop = np.ceil(stop) if whole_times else stop
        to, stop = np.where(stop > end[person], CENSORED, to), np.minimum(stop, end[person])
        spells = {"person": person, "state": state, "to": to, "start": start, "stop": stop}
        rounds.append(pd.DataFrame(spells).assign(spell=len(rounds) + 1))
        goes_on = np.isin(to, [move.origin for move in moves]) & (stop < end[person])
        rows += len(to)
        person, state, start = person[goes_on], to[goes_on], stop[goes_on]
        if rows > _MOST_ROWS or len(rounds) > 20_000:
            raise InputError("The synthetic histories have too many spells. Lower the hazards.")
    return pd.concat(rounds).sort_values("person", kind="stable", ignore_index=True)


def _positive(rows: Rows, text: str, key: str) -> np.ndarray:
    values = rows.evaluate(text, key)
    rows.refuse(~(values > 0), f'{key}: "{text}" is not positive', "Correct it.", values)
    return values


def gamma_effects(variance: float, person: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A factor with a mean of 1 for each entry of `person`, the same for equal entries."""
    if variance < 0:
        raise InputError(f"synth.parameters: a {PERSON} is negative. Give 0 or more.")
    if not variance:
        return np.ones(len(person))
    return rng.gamma(1 / variance, variance, person.max() + 1)[person]


def _from_stated(spec: MultistateSpec, rows: Rows, rng: np.random.Generator) -> pd.DataFrame:
    """Histories from the hazards in [synth.transitions]. Each row of the table is a person."""
    synth, data = spec.synth, spec.data
    if not synth.follow_up:
        raise InputError("[synth.transitions] needs a time to follow people. Set synth.follow_up.")
    ends = {
        name: [AT_RISK, EVENT] if data.event else [part.strip() for part in name.split("->")]
        for name in synth.transitions
    }
    if any(len(pair) != 2 for pair in ends.values()) or (data.event and list(ends) != [EVENT]):
        raise InputError('synth.transitions: name each as "a -> b", or a lone one as event.')
    states = list(dict.fromkeys(name for pair in ends.values() for name in pair))
    designs, names, variances = {}, {}, {}
    for key, pair in ends.items():
        formula = Formula(spec.hazard_of(key).covariates, "hazard.covariates")
        designs[key] = formula.design(rows).without({INTERCEPT})
        prefix = " -> ".join(pair) + ": " if data.to else ""
        names[key] = [f"{HAZARD}[{prefix}{term}]" for term in designs[key].names]
        variances[key] = f"{PERSON}[{' -> '.join(pair)}]" if data.to else PERSON
    known = [name for of_move in names.values() for name in of_move]
    alike = dict.fromkeys(variances.values(), 0.0)  # people do not differ unless stated
    given = match_names(synth.parameters, [*known, *alike], "synth.parameters")
    values = completed(alike | given, [*known, *alike], None)
    moves = [
        _Hazard(
            states.index(ends[key][0]),
            states.index(ends[key][1]),
            Baseline.piecewise(np.array([0, *stated.cuts]), np.array(stated.rates)),
            np.exp(designs[key].matrix @ [values[name] for name in names[key]])
            * _positive(rows, stated.effect, f"synth.transitions.{key}.effect")
            * gamma_effects(values[variances[key]], np.arange(len(rows)), rng),
            is_calendar=bool(data.start) and spec.hazard_of(key).clock == "as_given",
        )
        for key, stated in synth.transitions.items()
    ]
    first = rows.evaluate(synth.first_state or repr(states[0]), "synth.first_state", numeric=False)
    for name in set(columns.levels(columns.labels(first))) - set(states):
        raise InputError(f"synth.first_state: there is no state '{name}'. {suggest(name, states)}")
    state = pd.Index(states).get_indexer(columns.labels(first))
    end = _positive(rows, synth.follow_up, "synth.follow_up")
    if synth.whole_times:
        end = np.ceil(end)
    spells = draw_spells(moves, state, np.zeros_like(end), end, rng, synth.whole_times)
    return _written(spec, rows.take(spells["person"].to_numpy()), spells, states)


def _from_fit(
    observed: Observed, estimated: Callable[[], Values], rng: np.random.Generator
) -> pd.DataFrame:
    """The same people from the same starts, with one draw of the baselines and effects.

    Frailties are drawn anew, so that no synthetic history tells of its person's real one.
    """
    spec, seen, cohort = observed.spec, observed.histories, Cohort(observed, whole=True)
    known = [parameter.name for parameter in observed.parameters]
    values = completed(spec.synth.parameters, known, estimated)
    hazards = [next(iter(sampler)) for sampler in hazard_samplers(observed, pd.DataFrame([values]))]
    spells = draw_histories(cohort, values, hazards, *follow_up(cohort), rng)
    unit, source = spells["person"].to_numpy(), cohort.first[spells["person"]]
    for t, sources in zip(observed.transitions, cohort.sources, strict=True):
        source = np.where(spells["state"] == t.origin, sources[unit], source)
    rows, origin = observed.rows.take(source), observed.rows.take(cohort.first[unit])
    data = spec.data
    for name in rows.names(
        data.person, data.cluster, data.weight, data.frequency, data.psu, data.stratum
    ):
        place = columns.find(rows.frame, name, "synth", rows.audit.source)
        rows.frame.isetitem(place, origin.frame.iloc[:, place].to_numpy())
    if not observed.is_recurrent:
        spells["spell"] = np.argsort(np.argsort(seen.spell[cohort.first]))[unit] + 1
    return _written(spec, rows, spells, observed.states)


def follow_up(cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """When each unit starts, and the latest time to which it could have been followed."""
    observed, seen = cohort.observed, cohort.observed.histories
    start = seen.start[cohort.first] if seen.is_calendar else np.zeros(len(cohort.first))
    last, span = cohort.last_rows(), cohort.follow_up[cohort.units]
    # Someone seen to leave would have been followed for longer: to the end, or their next spell.
    latest = seen.stop.max() if seen.is_calendar else cohort.follow_up.max()
    end = np.where(seen.to[last] == CENSORED, start + span, latest)
    order = np.lexsort([start, observed.person[cohort.first]])
    if seen.is_calendar:
        before = np.flatnonzero(np.diff(observed.person[cohort.first][order]) == 0)
        end[order[before]] = np.minimum(end[order[before]], start[order[before + 1]])
    return start, end


def draw_histories(
    cohort: Cohort,
    values: Values,
    hazards: list[HazardDraw],
    start: np.ndarray,
    end: np.ndarray,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Spells for each unit of the cohort, with new frailties."""
    observed, moves = cohort.observed, []
    for t, hazard, design in zip(
        observed.transitions, hazards, cohort.designs({}, "synth"), strict=True
    ):
        risk = np.exp(hazard.beta @ design) * hazard.effects[cohort.cluster]
        if t.has_frailties:
            risk *= gamma_effects(values[t.named(PERSON, "")], observed.person[cohort.first], rng)
        moves.append(
            _Hazard(t.origin, t.destination, hazard.baseline, risk, observed.is_calendar(t))
        )
    is_whole = (
        all(t.is_cox for t in observed.transitions) and not (observed.histories.stop % 1).any()
    )
    return draw_spells(moves, cohort.state, start, end, rng, is_whole)


def _written(
    spec: MultistateSpec, rows: Rows, spells: pd.DataFrame, states: list[str]
) -> pd.DataFrame:
    """The rows, with the spells in the columns that the study reads."""
    data: SpellData = spec.data
    hazards = [spec.hazard, *spec.transitions.values()]
    texts = [text for h in hazards for text in Formula(h.covariates, "hazard.covariates").texts]
    writer = OutcomeWriter(rows, rows.names(*texts, data.person, data.cluster))
    labels = np.array([*states, (data.censored or ["censored"])[0]], dtype=object)
    start, stop = spells["start"].to_numpy(), spells["stop"].to_numpy()
    times = {"start": start, "stop": (stop if data.start else stop - start) - data.last_day_counts}
    for key, values in {**times, "spell": spells["spell"].to_numpy(dtype=float)}.items():
        if text := getattr(data, key):
            writer.numbers(text, f"data.{key}", values)
    for key in ("state", "to"):
        if (text := getattr(data, key)) and rows.names(text):
            writer.labels(text, f"data.{key}", labels[spells[key]])
    if data.event:
        writer.flags(data.event, "data.event", spells["to"].to_numpy() != CENSORED)
    return writer.frame()
