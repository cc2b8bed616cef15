"""Each person's spells, or each workplace's, for cross-validation."""

from dataclasses import replace

import numpy as np

from bayeswork.errors import InputError, counted
from bayeswork.families.multistate.leave_out import LeaveOut
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.transitions import Transition
from bayeswork.inference.parameters import Values, as_array
from bayeswork.inference.scoring import Predictand, Scoring, digest

_LIKE_FOR_LIKE = (
    "A partial likelihood predicts only who moves, not when, and a stratified one only who within "
    'a workplace. Give both baseline = "piecewise", or the same kind of Cox likelihood.'
)


def scoring(observed: Observed, centre: Values) -> Scoring:
    """The fall in the log likelihood without each unit, as a function of the parameters."""
    name, unit, count = _units(observed)
    leave_outs = []
    for t in observed.transitions:
        if t.has_frailties and name != "person":
            raise InputError(
                f"There is no LOO score. {t.name} has a frailty for each person, while a "
                'stratified Cox likelihood is scored by workplace. Give it baseline = "piecewise".'
            )
        of_rows = unit[t.rows]
        leave_outs.append(LeaveOut(t, of_rows, 1 / count[of_rows], len(count), _theta(t, centre)))
        if alone := len(leave_outs[-1].unpredictable):
            raise InputError(
                f"There is no LOO score. For {t.name}, one {name} made all the moves behind a "
                f"workplace's effect, in {counted(alone, 'case')}. With nothing to learn a fixed "
                'effect from, those have no predictive density. Use clusters = "random".'
            )
    # The rows' weights are inside the terms, so take their level out again for the score.
    rows = np.concatenate([t.rows for t in observed.transitions])
    weights = np.concatenate([t.weight for t in observed.transitions])
    level = np.bincount(unit[rows], weights / observed.count[rows], len(count))
    weight = np.where(
        level > 0, level / np.maximum(np.bincount(unit[rows], minlength=len(count)), 1), 1
    )

    def terms(values: Values) -> tuple[np.ndarray, np.ndarray]:
        pairs = zip(observed.transitions, leave_outs, strict=True)
        removed = np.sum([leave_out(_theta(t, values)) for t, leave_out in pairs], axis=0)
        return removed, removed / weight

    seen, kept = observed.histories, observed.fitted
    # By spell, so that it does not matter where rows are split.
    spell = seen.spell[kept]
    last = np.flatnonzero(kept)[np.lexsort([seen.stop[kept], spell])]
    last = last[np.append(np.diff(seen.spell[last]) > 0, True)]
    lengths = np.bincount(spell, (seen.stop - seen.start)[kept])[seen.spell[last]].round(8)
    states = np.array([*observed.states, ""], dtype=object)
    outcomes = digest(unit[last], states[seen.state[last]], states[seen.to[last]], lengths)
    traits = {t.name: f"{t.name} by {_kind(observed, t)}" for t in observed.transitions}
    target = Predictand(name, traits, dict.fromkeys(traits, _LIKE_FOR_LIKE), outcomes)
    design = observed.sampling_design
    by_unit = replace(design, psu=design.psu[np.unique(unit, return_index=True)[1]])
    return Scoring(target, count, weight, terms, (), by_unit)


def thinned(observed: Observed, kept: np.ndarray) -> list[Transition]:
    """The transitions with only the share `kept` of each unit, for a refit."""
    share, found = kept[_units(observed)[1]], []
    for t in observed.transitions:
        if not (t.event & (share[t.rows] > 0)).any():
            raise InputError(f"A refit would have no move {t.name}. Remove it, or use folds = 0.")
        found.append(t.part(share[t.rows]))
    return found


def _units(observed: Observed) -> tuple[str, np.ndarray, np.ndarray]:
    """What a unit is called, the unit of each row, and how many each unit stands for."""
    if any(t.is_cox and t.settings.clusters == "stratified" for t in observed.transitions):
        return "workplace", observed.cluster, np.ones(observed.clusters)
    first = np.unique(observed.person, return_index=True)[1]
    return "person", observed.person, observed.count[first]


def _theta(t: Transition, values: Values) -> np.ndarray:
    return as_array(t.parameters, values) if t.parameters else np.zeros(0)


def _kind(observed: Observed, t: Transition) -> str:
    if not t.is_cox:
        return "a full likelihood"
    clock = "calendar time" if observed.is_calendar(t) else "time in the spell"
    strata = "stratified " if t.settings.clusters == "stratified" else ""
    return f"a {strata}partial likelihood on {clock}, with {t.settings.ties.title()}'s ties"
