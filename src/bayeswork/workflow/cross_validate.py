"""Leave-one-out scores of a run."""

import numpy as np
import pandas as pd

from bayeswork.core import progress
from bayeswork.core.hardware import repeatable
from bayeswork.errors import InputError, counted
from bayeswork.inference import diagnostics
from bayeswork.inference.loo import Loo, leave_one_out
from bayeswork.inference.posterior import as_sampled, thinned
from bayeswork.inference.scoring import Scoring
from bayeswork.workflow.fitted import Fitted
from bayeswork.workflow.populate import require_own_rows
from bayeswork.workflow.provenance import sample_of

_MOST_R_HAT_OF_A_REFIT = 1.05  # it is short, and only a few means are taken from it
_FOR_THE_CENTRE = 4000  # draws


def scoring_of(fitted: Fitted) -> Scoring:
    require_own_rows(fitted, "Cross-validation")
    return sample_of(fitted).scoring(unadjusted_draws(fitted, _FOR_THE_CENTRE).mean().to_dict())


def unadjusted_draws(fitted: Fitted, most: int) -> pd.DataFrame:
    """Importance weights hold only for draws of the likelihood and the priors alone."""
    return thinned(fitted.run.trace, most, as_sampled(fitted.run.trace))


@repeatable
def cross_validate(
    fitted: Fitted, scoring: Scoring, draws: int, folds: int, limit: float | None = None
) -> Loo:
    """Score each unit, with at most `folds` refits for those whose Pareto k is above `limit`."""
    if folds < 0:
        raise InputError("folds is the most refits to make. Give 0 or more.")

    def refit(kept: np.ndarray) -> tuple[pd.DataFrame, bool]:
        from bayeswork.workflow.posterior import Posterior

        stated = fitted.study.spec.sampler
        settings = stated.model_copy(update={"draws": -(-draws // stated.chains)})
        trace = Posterior(sample_of(fitted), kept).draw(settings).trace
        if lost := int(trace["sample_stats"]["diverging"].sum()):
            progress.note(f"Caution: this refit had {counted(lost, 'divergence')}.")
        r_hat = diagnostics.summarise(trace, 0.95)["r_hat"]
        return thinned(trace, draws), not (r_hat > _MOST_R_HAT_OF_A_REFIT).any()

    kept = unadjusted_draws(fitted, draws)
    if fitted.run.record.extension:  # a refit would be of the study without it
        remedy = "An extended model is not fitted again: try more draws."
        return leave_one_out(scoring, kept, refit, 0, limit, remedy)
    return leave_one_out(scoring, kept, refit, folds, limit)
