"""Log V in plain NumPy. Nothing here calls the kernels, so it is an independent test of them."""

import numpy as np
from scipy.special import boxcox, ndtr

from bayeswork.families.couples.parameters import JOINT_LEISURE, RULED_OUT, TIES, index
from bayeswork.families.couples.population import Couples, Pair, Partner
from bayeswork.families.labour.offers import HOURS_ERROR, TIE
from bayeswork.families.labour.sectors import name_in, term_in
from bayeswork.inference.parameters import Values


def log_values(
    couples: Couples, values: Values, person: np.ndarray, consumption: np.ndarray, scores: Pair
) -> np.ndarray:
    """Log V in every job: ... x levels x levels, as `consumption` is.

    `values` includes the fixed parameters. `person` and the partners' normal `scores` broadcast
    against the leading axes.
    """
    weight = index(values, "consumption", couples.consumption)[person][..., None, None]
    own, g = [], []
    for partner, z in zip(couples.partners, scores, strict=True):
        jobs, who = partner.spec.jobs, partner.name
        g.append(boxcox(jobs.leisure, values[name_in(who, "leisure_exponent")]))
        leisure, openings = (
            index(values, block, partner.designs[block], who)[person][..., None]
            for block in ("leisure", "jobs")
        )
        for_work, for_hours = (values.get(f"{TIE}[{term_in(who, term)}]", 0.0) for term in TIES)
        at_work = openings + z[..., None] * (for_work + for_hours * jobs.grid / jobs.usual)
        for name, hours in partner.spec.opportunities.peaks.items():
            at_work = at_work + values[f"peaks[{term_in(who, name)}]"] * (jobs.grid == hours)
        own.append(leisure * g[-1] + np.where(jobs.grid > 0, at_work, RULED_OUT * partner.all_work))
    together = values.get(JOINT_LEISURE, 0.0) * np.outer(*g)
    money = weight * boxcox(consumption, values["consumption_exponent"])
    return money + own[0][..., :, None] + own[1][..., None, :] + together


def report_chances(partner: Partner, values: Values) -> np.ndarray:
    """R, the probability of each reported level given the true one: reported x true."""
    jobs = partner.spec.jobs
    chances = np.eye(len(jobs.grid))
    if partner.spec.misreports:
        sd = values[name_in(partner.name, HOURS_ERROR)]
        below = ndtr(np.log(jobs.error_edges[:, None] / jobs.grid[1:]) / sd)
        chances[1:, 1:] = np.diff(below, axis=0, prepend=0, append=1)
    return chances
