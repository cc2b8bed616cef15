"""What each physician-year contributes to the likelihood.

With `c` for the probability of being constrained, `P` for that of a practice under a budget, and
`R` for that of the recorded non-billable services:

    not offered        P_fees
    mixed              (1 - c) P_efficient R, summed over the true levels of those services
    constrained        c P_fees
    either             c P_fees + (1 - c) P_efficient

Each product is one candidate of `ObservedChoices`.
"""

import numpy as np
from scipy.special import comb

from bayeswork.core.records import Table
from bayeswork.errors import counted
from bayeswork.families.contract_choice.grid import NON_BILLABLE
from bayeswork.families.contract_choice.physicians import CONSTRAINED, RECORDED, Physicians
from bayeswork.families.logit.kernels.layout import ObservedChoices

_NOT_OFFERED, _MIXED, _CONSTRAINED, _EITHER = range(4)
_LABELS = (
    "Fee-for-service, with no other on offer",
    "On the mixed contract",
    "Fee-for-service, where the mixed contract pays more",
    "Fee-for-service, where it pays at least as much",
)


class Regimes:
    """The choice sets and observed choices of the likelihood.

    A row has a choice set on fee-for-service, one on the efficient budget, or both.
    """

    def __init__(self, physicians: Physicians) -> None:
        self._physicians = physicians
        mixed, offered = physicians.mixed, physicians.offered
        rows = np.arange(len(mixed))
        recorded_point = physicians.practices.point[*physicians.ranks.T]
        true_points, self.unexplained = self._true_points()
        self._refuse_infeasible(np.where(mixed, (true_points < 0).all(axis=1), recorded_point < 0))
        self.regime = np.select(
            [~offered, mixed, physicians.mixed_pays_more[rows, recorded_point]],
            [_NOT_OFFERED, _MIXED, _CONSTRAINED],
            _EITHER,
        )
        stated = physicians.spec.choice.constrained  # None if it is estimated
        self._refuse_contradictions(stated)

        # On fee-for-service, the record is the truth.
        level = np.arange(true_points.shape[1])
        is_recorded = level == physicians.ranks[~mixed, NON_BILLABLE, None]
        true_points[~mixed] = np.where(is_recorded, recorded_point[~mixed, None], -1)
        # By row: the feasible point that is nearest to the record.
        self.point = true_points[rows, (true_points >= 0).argmax(axis=1)]

        on_fees = np.flatnonzero(~mixed & ~offered if stated == 0 else ~mixed)
        free = np.flatnonzero(mixed if stated == 1 else mixed | (self.regime == _EITHER))
        fee_income = physicians.fee_income
        efficient = np.where(physicians.mixed_pays_more, physicians.mixed_income, fee_income)
        income = np.vstack([fee_income[on_fees], efficient[free]])
        self.choice_sets = physicians.utility.choice_sets(income)
        self.choices = self._choices(on_fees, free, true_points)

    def notes(self) -> list[str]:
        if not self.unexplained.any():
            return []
        return [
            f"In {counted(self.unexplained.sum(), 'row')} someone is on the mixed contract "
            "although it pays less, whatever their unrecorded services. Those count as free "
            "choices of the practice seen. If they are many, check the contracts' terms."
        ]

    def table(self) -> Table:
        """The audit's table of physician-years in each regime."""
        physicians = self._physicians
        counts = np.bincount(self.regime, physicians.people.count[physicians.person], len(_LABELS))
        rows = [[label, f"{count:,.0f}"] for label, count in zip(_LABELS, counts, strict=True)]
        title = f"Physician-years, on a grid of {len(physicians.practices):,} practices"
        return Table(title=title, columns=["", "Number"], rows=rows, counts=["Number"])

    def _choices(
        self, on_fees: np.ndarray, free: np.ndarray, true_points: np.ndarray
    ) -> ObservedChoices:
        """One candidate for each row `on_fees`, then one for each true point of each `free` row."""
        physicians = self._physicians
        free_set, free_rank = np.nonzero(true_points[free] >= 0)
        row = np.concatenate([on_fees, free[free_set]])
        is_free = np.arange(len(row)) >= len(on_fees)
        offered = physicians.offered[row]

        # Each step of non-billable services is recorded or lost, so R is binomial.
        recorded = physicians.ranks[row, NON_BILLABLE]
        lost = np.concatenate([recorded[: len(on_fees)], free_rank]) - recorded
        is_thinned = np.zeros(len(row), dtype=bool)
        if RECORDED in physicians.tastes.probabilities:
            is_thinned = physicians.mixed[row] & ~self.unexplained[row]
        offset = np.where(is_thinned, np.log(comb(recorded + lost, recorded)), 0.0)
        stated = physicians.spec.choice.constrained
        if stated is not None:
            offset += np.log(np.where(is_free, 1 - stated, np.where(offered, stated, 1)))

        # The powers of each estimated probability and of its complement.
        powers = {
            CONSTRAINED: [offered & ~is_free, is_free],
            RECORDED: [np.where(is_thinned, recorded, 0), np.where(is_thinned, lost, 0)],
        }
        estimated = [powers[probability] for probability in physicians.tastes.probabilities]
        return ObservedChoices(
            person=physicians.person,
            situation=np.concatenate([on_fees, free]),
            choice_set=np.concatenate([np.arange(len(on_fees)), len(on_fees) + free_set]),
            position=np.concatenate([self.point[on_fees], true_points[free[free_set], free_rank]]),
            powers=np.reshape(estimated, (-1, len(row))).T,
            offset=offset,
        )

    def _true_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The points that a record on the mixed contract may stand for, and the rows with none.

        The first is rows x levels of non-billable services, with -1 at a level that is ruled out.
        The second is true where the mixed contract is seen but pays more at no possible point.
        """
        physicians = self._physicians
        rule = physicians.spec.choice.recording
        points = physicians.practices.point[*physicians.ranks.T[:NON_BILLABLE]]
        recorded = physicians.ranks[:, NON_BILLABLE, None]
        level = np.arange(points.shape[1])
        fits_record = level == recorded if rule == "exact" else level >= recorded
        possible = (points >= 0) & fits_record
        explains = possible & np.take_along_axis(physicians.mixed_pays_more, points, axis=1)
        unexplained = physicians.mixed & ~explains.any(axis=1)
        if rule == "lower_bound":
            kept = possible
        else:
            kept = np.where(unexplained[:, None], possible, explains)
        return np.where(kept, points, -1), unexplained

    def _refuse_infeasible(self, where: np.ndarray) -> None:
        self._physicians.ordered.refuse(
            where,
            "The practice is one that grid.infeasible rules out",
            "Loosen grid.infeasible, or leave those rows out with data.keep.",
        )

    def _refuse_contradictions(self, stated: float | None) -> None:
        if stated in (0, 1):
            self._physicians.ordered.refuse(
                self.regime == (_CONSTRAINED if stated == 0 else _MIXED),
                f"choice.constrained = {stated} rules out the contract seen",
                "Remove that key, so that it is estimated.",
            )
