"""The summary of a posterior, and whether it can be trusted, in plain words."""

from collections.abc import Mapping, Sequence
from math import comb

import numpy as np
import pandas as pd
import xarray as xr

from bayeswork.core import progress
from bayeswork.core.records import Attempt, Check
from bayeswork.errors import counted, listing
from bayeswork.inference.parameters import Rival
from bayeswork.inference.posterior import as_sampled, by_name

MOST_R_HAT = 1.01
LEAST_ESS = 400
LEAST_RIVAL = 0.01  # of the weight
_LUCK = 0.05  # the chance below which divergences did not vanish by luck
_FINEST_IN_USE = "The finest grid is in use; a large notch in the budget can cause this."


def summarise(trace: xr.DataTree, interval: float) -> pd.DataFrame:
    from arviz_stats.base import array_stats

    named = by_name(trace)
    pooled = np.stack([values.ravel() for values in named.values()])
    # An adjustment mixes parameters and adds noise, either of which could hide a stuck chain.
    draws = np.stack(list(by_name(trace, as_sampled(trace)).values()))
    lower, upper = np.quantile(pooled, [(1 - interval) / 2, (1 + interval) / 2], axis=1)
    with np.errstate(all="ignore"):
        return pd.DataFrame(
            {
                "parameter": list(named),
                "mean": pooled.mean(axis=1),
                "sd": pooled.std(axis=1, ddof=1),
                "lower": lower,
                "upper": upper,
                "ess_bulk": array_stats.ess(draws, method="bulk"),
                "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
                "r_hat": array_stats.rhat(draws),
            }
        )


def effective_draws(summary: pd.DataFrame) -> pd.Series:
    """The smaller ESS: draws on alternate sides of the mode flatter the bulk, but no interval."""
    return summary[["ess_bulk", "ess_tail"]].min(axis=1, skipna=False)


def _varying(summary: pd.DataFrame) -> pd.DataFrame:
    """Without what an extended model holds fixed. If nothing moves, the chains are stuck."""
    is_fixed = summary["r_hat"].isna() & (summary["lower"] == summary["upper"])
    return summary if is_fixed.all() else summary[~is_fixed]


def mixed(trace: xr.DataTree) -> bool:
    summary = _varying(summarise(trace, 0.95))
    return bool(((summary["r_hat"] <= MOST_R_HAT) & (effective_draws(summary) >= LEAST_ESS)).all())


def described(attempt: Attempt) -> str:
    diverged = np.count_nonzero(attempt.divergences)
    flaw = (
        f"{counted(sum(attempt.divergences), 'divergence')} in {counted(diverged, 'chain')}"
        if diverged
        else "too high an R-hat or too low an ESS"
    )
    return (
        f"{counted(len(attempt.divergences), 'chain')} of {attempt.draws:,} draws with "
        f"{'rotating' if attempt.rotating else 'plain'} steps at a target acceptance of "
        f"{attempt.target_accept}, for {flaw}"
    )


def convergence(
    trace: xr.DataTree, summary: pd.DataFrame, discarded: Sequence[Attempt] = ()
) -> list[Check]:
    summary, sizes = _varying(summary), trace["posterior"].sizes
    r_hat, ess = summary["r_hat"].to_numpy().max(), effective_draws(summary).to_numpy().min()
    chains, short = sizes["chain"], [a for a in discarded if not any(a.divergences)]
    count = chains * sizes["draw"]
    apart = listing(summary["parameter"][~(summary["r_hat"] <= MOST_R_HAT)], 4)
    return [
        _check(
            "Independent runs agree",
            r_hat <= MOST_R_HAT,
            f"The sampler ran {counted(chains, 'time')} from different starts. The largest "
            f"disagreement (R-hat) is {r_hat:.3f}; up to {MOST_R_HAT} is accepted.",
            f"They differ on {apart}. Raise draws and tune, or simplify the model."
            if chains > 1
            else "Run at least two chains, so that they can be compared.",
        ),
        _check(
            "There are enough draws",
            ess >= LEAST_ESS,
            f"The {count:,} draws are worth at least {ess:,.0f} independent ones for "
            f"every parameter (the smaller of bulk and tail ESS); {LEAST_ESS} are needed."
            + _history(short),
            "Raise draws.",
        ),
        _reach(trace, [attempt for attempt in discarded if any(attempt.divergences)]),
    ]


def _reach(trace: xr.DataTree, diverged: list[Attempt]) -> Check:
    """Trying until no chain diverges would in the end pass any posterior, by luck."""
    name = "The sampler reached every region"
    if "sample_stats" not in trace.children:
        text = "The draws came with no record of divergences. Check that their sampler had none."
        return Check(name=name, verdict="caution", text=text)
    stats = trace["sample_stats"]
    divergences, target = int(stats["diverging"].sum()), stats.attrs.get("target_accept")
    setting = f", at a target acceptance of {target}" if target else ""
    text = (
        f"It lost its way in {divergences:,} of {stats['diverging'].size:,} steps (divergences)"
        f"{setting}.{_history(diverged)}"
    )
    remedy = "Fix a weakly determined parameter, such as an exponent, or give it a tighter prior."
    if divergences or not diverged:
        return _check(name, not divergences, text, f"Intervals may be too narrow. {remedy}")
    # Fisher's exact test, by chains since divergences come in clusters: the chance that all those
    # that diverged would fall in the earlier of two attempts, if the change did nothing.
    # Only the first change may pass: divergences that outlast one are not just a matter of steps.
    chains, hit = len(diverged[-1].divergences), int(np.count_nonzero(diverged[-1].divergences))
    if len(diverged) == 1 and comb(chains, hit) / comb(2 * chains, hit) < _LUCK:
        text += " Too many chains stopped diverging for it to be luck: the steps had been too long."
        return Check(name=name, verdict="passed", text=text)
    text = (
        f"The sampler diverged before, and its last attempt may only have been lucky. {text} Run "
        "again with more draws. If it then diverges, intervals may be too narrow."
    )
    return Check(name=name, verdict="caution", text=text)


def _history(attempts: Sequence[Attempt]) -> str:
    return f" Discarded earlier: {'; '.join(map(described, attempts))}." if attempts else ""


def integration(shift: float, tolerance: float, remedy: str = _FINEST_IN_USE) -> Check:
    text = f"A grid twice as fine would move the estimates by {shift:.3f} standard errors."
    if shift < tolerance:
        return Check(name="The integrals are accurate", verdict="passed", text=text)
    return Check(
        name="The integrals are accurate",
        verdict="caution" if shift < 0.3 else "failed",
        text=f"{text} {remedy}",
    )


def other_modes(
    starts: int, rivals: Sequence[Rival], words: Mapping[str, str] = {}, *, flat: bool = False
) -> Check:
    """`words` stand in for the parameters' names."""
    name, heavy = "One solution stands out", [r for r in rivals if r.weight >= LEAST_RIVAL]
    if not heavy:
        text = (
            f"Searches from {starts} starts found no other mode with {LEAST_RIVAL:.0%} or more of "
            "the weight."
        )
        return Check(name=name, verdict="passed", text=text)
    sentences = []
    for rival in heavy:
        apart = "; ".join(
            f"{words.get(parameter, parameter)} is {there:.3g} instead of {here:.3g}"
            for parameter, (there, here) in rival.apart.items()
        )
        sentences.append(
            f"The log likelihood has another maximum, only {rival.drop:.1f} lower. There, {apart}."
            if flat
            else f"Another mode has about {rival.weight:.0%} of the posterior's weight. There, "
            f"{apart}."
        )
    remedy = (
        "Intervals around one mode leave out the other, and chains may miss one or split between "
        "them. Fix an exponent, or rule out each mode in turn with a bound under [priors], and "
        "see whether the findings move."
    )
    return Check(name=name, verdict="caution", text=" ".join([*sentences, remedy]))


def prior_reliance(reliant: list[str]) -> Check:
    name = "The data, not the priors, decide"
    if not reliant:
        text = "Priors twice as wide would move no estimate by half a standard error."
        return Check(name=name, verdict="passed", text=text)
    text = (
        f"The data alone do not pin down {listing(reliant)}: the priors have a large say. Try "
        "others under [priors] to see whether the findings move."
    )
    return Check(name=name, verdict="caution", text=text)


def prior_only(names: Sequence[str]) -> Check:
    text = (
        f"Only the prior informs {listing(names)}. Constants take up any change there, so do not "
        "interpret either; the effects do not depend on how they are split."
    )
    return Check(name="What the data cannot tell", verdict="assumed", text=text)


def tell_doubts(checks: list[Check]) -> None:
    for check in checks:
        if check.verdict in ("caution", "failed"):
            progress.note(f"{check.verdict.capitalize()}: {check.text}")


def _check(name: str, passed: bool, text: str, remedy: str) -> Check:
    if passed:
        return Check(name=name, verdict="passed", text=text)
    return Check(name=name, verdict="failed", text=f"{text} {remedy}")
