"""What `check` says about spell histories."""

from itertools import product

import numpy as np

from bayeswork.core.records import Table
from bayeswork.data.formulas import Formula
from bayeswork.data.ranges import measure, measure_columns, measure_weights
from bayeswork.errors import InputError, counted, listing, suggest
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.spec import same_name
from bayeswork.families.multistate.transitions import Transition

_CLUSTERS = {
    "none": "none",
    "fixed": "fixed effects",
    "random": "gamma frailty",
    "stratified": "a baseline each",
}


def complete_audit(observed: Observed) -> None:
    """Adds the notes and tables on spells and transitions to the audit of the rows."""
    audit, data = observed.rows.audit, observed.spec.data
    audit.people = int(observed.count[np.unique(observed.person, return_index=True)[1]].sum())
    if not data.unit and not observed.histories.is_dated:
        audit.notes.append("Times are taken as days. If they are not, set data.unit.")
    if data.first_spell == "drop":
        audit.notes.append(
            f"The {counted((~observed.fitted).sum(), 'row')} of first spells are not in the "
            "likelihood. They still say where each person starts in predictions."
        )
    audit.notes += _unmade(observed)
    audit.notes += [note for transition in observed.transitions for note in transition.describe()]
    audit.notes += _on_frailties(observed)
    audit.tables += [_states(observed), _transitions(observed)]
    _measure(observed)


def _measure(observed: Observed) -> None:
    rows, histories, data = observed.rows, observed.histories, observed.spec.data
    _, first, spell = np.unique(histories.spell, return_index=True, return_inverse=True)
    length = np.bincount(spell, histories.stop - histories.start)
    for k in observed.origins:
        label = f"{observed.unit.title()}s seen of a spell: {observed.states[k]}"
        measure(rows, label, length[histories.state[first] == k])
    measure_columns(rows, [text for t in observed.transitions for text in t.formula.texts])
    if regression := observed.spec.workplaces.regression:
        measure_columns(rows, Formula(regression, "workplaces.regression").texts)
    measure_weights(rows, data.weight, data.frequency)


def movers(observed: Observed) -> tuple[float, str]:
    """The largest share of a transition's people who change workplace, and a note on it.

    Only transitions with frailties count.
    """
    share = 0.0
    for t in observed.transitions:
        if t.has_frailties:
            first = np.unique(t.holder, return_index=True)[1]
            _, of_person, frailties = np.unique(
                t.person[first], return_index=True, return_counts=True
            )
            share = max(share, float(np.average(frailties > 1, weights=t.count[first][of_person])))
    return share, (
        f"{share:.1%} of people change workplace. They get a new frailty in each, so what "
        "they bring with them is not used, and intervals for their lasting traits are somewhat "
        'too narrow. With clusters = "none", each person keeps one frailty.'
    )


def _on_frailties(observed: Observed) -> list[str]:
    share, text = movers(observed)
    notes = [text] if share > 0 else []
    return notes + [
        f"Nobody makes the move {t.name} twice, so only its prior and the form of the hazard tell "
        'how far people differ in it. Consider people = "none" for that transition.'
        for t in observed.transitions
        if t.has_frailties and np.bincount(t.person, t.event).max() < 2
    ]


def _unmade(observed: Observed) -> list[str]:
    """A note on the possible moves that nobody makes. Refuses settings for an unknown one."""
    states, made = observed.states, [transition.name for transition in observed.transitions]
    pairs = product(np.unique(observed.histories.state), range(len(states)))
    possible = [f"{states[a]} -> {states[b]}" for a, b in pairs if a != b]
    possible = made if observed.spec.data.event else possible
    for key in observed.spec.transitions:
        if not any(same_name(key, name) for name in possible):
            # Its destination may be a state that nobody in this sample reaches.
            if not any(same_name(key.partition("->")[0], state) for state in states):
                raise InputError(f"transitions: '{key}' is no transition. {suggest(key, made)}")
            possible.append(key)
    unmade = [name for name in possible if name not in made]
    return [f"Nobody makes the move {listing(unmade)}; that hazard is 0."] if unmade else []


def _states(observed: Observed) -> Table:
    histories, rows = observed.histories, []
    time = observed.count * (histories.stop - histories.start)
    first = np.unique(histories.spell, return_index=True)[1]
    for k in np.unique(histories.state):
        here = histories.state == k
        spells = observed.count[first] @ here[first]
        ended = observed.count @ (here & (histories.to >= 0))
        figures = (spells, ended, spells - ended, time @ here)
        rows.append([observed.states[k], *(f"{figure:,.0f}" for figure in figures)])
    columns = ["State", "Spells", "Ending in a move", "Censored", f"{observed.unit.title()}s seen"]
    return Table(title="Spells", columns=columns, rows=rows, counts=columns[1:4])


def _effects(t: Transition) -> str:
    words = _CLUSTERS[str(t.settings.clusters)]
    return f"{words}; a frailty for each person" if t.has_frailties else words


def _transitions(observed: Observed) -> Table:
    rows = [
        [
            t.name,
            f"{t.count @ t.event:,.0f}",
            "as given" if t.settings.clock == "as_given" else "in the spell",
            f"Cox, {t.settings.ties.title()} ties" if t.is_cox else t.settings.baseline,
            _effects(t),
        ]
        for t in observed.transitions
    ]
    title = f"Transitions, in {counted(observed.clusters, 'workplace')}"
    return Table(
        title=title if observed.spec.data.cluster else "Transitions",
        columns=["Transition", "Moves fitted", "Time", "Baseline", "Workplaces"],
        counts=["Moves fitted"],
        rows=rows,
    )
