"""What each physician-year contributes to the likelihood."""

import numpy as np
from scipy.special import comb

from bayeswork.core.records import Table
from bayeswork.errors import counted
from bayeswork.families.contract_choice.physicians import CONSTRAINED, RECORDED, Physicians
from bayeswork.families.logit.kernels.layout import Sightings

_REGIMES = (
    "Fee-for-service, with no other on offer",
    "On the mixed contract",
    "Fee-for-service, where the mixed contract pays more",
    "Fee-for-service, where it pays at least as much",
)


class Regimes:
    """A row has a menu of fee-for-service incomes, one of the better of the two, or both."""

    def __init__(self, physicians: Physicians) -> None:
        self._physicians, rows = physicians, np.arange(len(physicians.person))
        mixed, offered = physicians.mixed, physicians.offered
        self.point = physicians.practices.point[*physicians.cells.T]
        true, level, self.unexplained = self._true_points()
        self._refuse_infeasible((self.point < 0) & ~mixed | mixed & (true < 0).all(axis=1))
        self.regime = np.select(
            [~offered, mixed, physicians.better[rows, self.point]], [0, 1, 2], 3
        )
        fixed = physicians.spec.choice.constrained
        self._refuse_contradictions(fixed)
        on_fees = np.flatnonzero(~mixed & ~(offered & (fixed == 0)))
        free = np.flatnonzero(mixed | (self.regime == 3) & (fixed != 1))
        best = np.where(physicians.better, physicians.mixed_income, physicians.fee_income)
        self.situation = np.concatenate([on_fees, free])
        self.menus = physicians.utility.menus(
            np.vstack([physicians.fee_income[on_fees], best[free]])
        )

        true[~mixed] = np.where(level == physicians.cells[~mixed, 3:], self.point[~mixed, None], -1)
        menu, rank = np.nonzero(true[free] >= 0)
        row = np.concatenate([on_fees, free[menu]])
        is_free, seen = np.arange(len(row)) >= len(on_fees), physicians.cells[row, 3]
        thinned = mixed[row] & ~self.unexplained[row] & (RECORDED in physicians.tastes.chances)
        lost = np.concatenate([seen[: len(on_fees)], rank]) - seen
        powers = {
            CONSTRAINED: [offered[row] & ~is_free, is_free],
            RECORDED: [thinned * seen, thinned * lost],
        }
        offset = thinned * np.log(comb(seen + lost, seen))
        if fixed is not None:
            offset += np.log(np.where(is_free, 1 - fixed, np.where(offered[row], fixed, 1)))
        self.sightings = Sightings(
            person=physicians.person,
            situation=self.situation,
            menu=np.concatenate([np.arange(len(on_fees)), len(on_fees) + menu]),
            slot=np.concatenate([self.point[on_fees], true[free[menu], rank]]),
            powers=np.reshape([powers[c] for c in physicians.tastes.chances], (-1, len(row))).T,
            offset=offset,
        )
        self.point = np.where(mixed, true[rows, (true >= 0).argmax(axis=1)], self.point)

    def notes(self) -> list[str]:
        if not self.unexplained.any():
            return []
        return [
            f"In {counted(self.unexplained.sum(), 'row')} someone is on the mixed contract "
            "although it pays less, whatever their unrecorded services. Those count as free "
            "choices of the practice seen. If they are many, check the contracts' terms."
        ]

    def table(self) -> Table:
        physicians = self._physicians
        counts = np.bincount(self.regime, physicians.people.count[physicians.person], len(_REGIMES))
        rows = [[words, f"{count:,.0f}"] for words, count in zip(_REGIMES, counts, strict=True)]
        title = f"Physician-years, on a grid of {len(physicians.practices):,} practices"
        return Table(title=title, columns=["", "Number"], rows=rows, counts=["Number"])

    def _true_points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows x levels of non-billable services: the points that the record may stand for, or -1.
        Then the levels, and the rows on the mixed contract that no point explains.
        """
        physicians, rule = self._physicians, self._physicians.spec.choice.recording
        points, seen = physicians.practices.point[*physicians.cells.T[:3]], physicians.cells[:, 3:]
        level = np.arange(points.shape[1])
        possible = (points >= 0) & (level == seen if rule == "exact" else level >= seen)
        likely = possible & np.take_along_axis(physicians.better, points, axis=1)
        unexplained = physicians.mixed & ~likely.any(axis=1)
        kept = np.where(unexplained[:, None] | (rule == "lower_bound"), possible, likely)
        return np.where(kept, points, -1), level, unexplained

    def _refuse_infeasible(self, where: np.ndarray) -> None:
        self._physicians.ordered.refuse(
            where,
            "The practice is one that grid.infeasible rules out",
            "Loosen grid.infeasible, or leave those rows out with data.keep.",
        )

    def _refuse_contradictions(self, fixed: float | None) -> None:
        self._physicians.ordered.refuse(
            (self.regime == 2) & (fixed == 0) | (self.regime == 1) & (fixed == 1),
            f"choice.constrained = {fixed} rules out the contract seen",
            "Remove that key, so that it is estimated.",
        )
