"""The couples' likelihood as a plain PyTensor graph, straight from the formulas.

It shares no code with the package, and integrates differently: by Gauss-Hermite nodes that move
with the wage parameters. Its tax is smooth, so both rules converge on one value.
"""

from itertools import product

import numpy as np
import pytensor
import pytensor.tensor as pt
from graphs import interpreted
from pairs import HOURS, PEAKS

NODES, MASS = np.polynomial.hermite_e.hermegauss(20)
MANY_NODES, MANY_MASS = np.polynomial.hermite_e.hermegauss(150)


def net_income(first, second, other):
    """Joint, and harder on the second partner, so that a swap of the two would show."""
    return 3 * (first + 0.8 * second + other) ** 0.87


def smooth_tax(frame):
    return net_income(frame["earnings"], frame["spouse_earnings"], frame["other_income"])


def _box_cox(x, exponent):
    return pt.expm1(exponent * pt.log(x)) / exponent


class _Partner:
    """Arrays are couples x this partner's wages, and then any levels."""

    def __init__(self, p, frame, who, method, is_seen):
        self.p, self.who, self.is_seen = p, who, is_seen
        self.grid = grid = np.array([0.0, *HOURS[who]])
        hours, edges = frame[f"{who}_hours"].to_numpy(), (grid[1:-1] + grid[2:]) / 2
        level = np.searchsorted([0, *edges], hours)
        self.is_given = method == "given"
        if self.is_given:
            self.log_wage = np.log(frame[[f"{who}_offer"]].to_numpy())
        else:
            slope = p[f"wage[{who}: {who}_educ]"]
            self.mean = p[f"wage[{who}: Intercept]"] + slope * frame[f"{who}_educ"].to_numpy()
            self.sd = p[f"wage_sd[{who}]"]
            self.skew, self.tails = p.get(f"wage_skew[{who}]", 0), p.get(f"wage_tails[{who}]", 1)
            raw, mass = self._raw(MANY_NODES), MANY_MASS / MANY_MASS.sum()
            self.raw_mean = (raw * mass).sum()
            self.raw_sd = pt.sqrt(((raw - self.raw_mean) ** 2 * mass).sum())
        is_reported = level[:, None] == np.arange(len(grid))
        self.reports = is_reported[:, None] * 1.0
        if method == "correlated":
            low, high = (np.log([1e-9, 1e-9, *edges, 1e9])[level + k, None] for k in (0, 1))
            low, high = (
                (end - np.log(grid[1:])) / p[f"hours_error_sd[{who}]"] for end in (low, high)
            )
            chance = (pt.erf(high / 2**0.5) - pt.erf(low / 2**0.5)) / 2
            self.reports = pt.concatenate([is_reported[:, :1] * 1.0, chance], axis=1)[:, None]
        if is_seen:
            self.log_wage = np.log(frame[[f"{who}_wage"]].to_numpy())
            if method == "correlated":
                ratio = np.where(is_reported[:, 1:], 1, hours[:, None] / grid[1:])
                self.log_wage = self.log_wage + np.log(ratio)
                self.reports = self.reports * np.eye(len(grid))[1:]
            raw = self.raw_mean + self.raw_sd * (self.log_wage - self.mean[:, None]) / self.sd
            angle = (pt.arcsinh(raw) - self.skew) / self.tails
            self.z = pt.sinh(angle)
            self.jacobian = (
                pt.cosh(angle) / pt.sqrt(1 + raw**2) * self.raw_sd / self.tails / self.sd
            )
        self.leisure = p[f"leisure[{who}: Intercept]"]
        self.leisure += p.get(f"leisure[{who}: kids]", 0) * frame["kids"].to_numpy()
        self.g = _box_cox(1 - grid / 3640, p[f"leisure_exponent[{who}]"])

    def _raw(self, z):
        return pt.sinh(self.tails * pt.arcsinh(z) + self.skew)

    def wage(self, z, spread):
        """At scores that are couples x wages x wages. `spread` gives its own arrays those axes."""
        if self.is_seen or self.is_given:
            return np.exp(spread(self.log_wage))
        error = (self._raw(z) - self.raw_mean) / self.raw_sd
        return pt.exp(self.mean[:, None, None] + self.sd * error)

    def utility(self, z):
        p, who, grid = self.p, self.who, self.grid
        tie = p.get(f"wage_tie[{who}: work]", 0)
        tie += p.get(f"wage_tie[{who}: hours]", 0) * grid / np.median(grid[1:])
        peak = p.get(f"peaks[{who}: usual]", 0) * (grid == PEAKS[who])
        at_work = p[f"jobs[{who}: Intercept]"] + peak + z[..., None] * tie
        return self.leisure[:, None, None, None] * self.g + at_work * (grid > 0)


def _normal(z):
    return pt.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _likelihood(p, frame, methods, seen):
    both = [_Partner(p, frame, *own) for own in zip(HOURS, methods, seen, strict=True)]
    spreads = (lambda a: a[:, :, None]), (lambda a: a[:, None, :])
    rho, z, weight = p.get("wage_correlation", 0), [None, None], 1.0
    centre, sd = 0.0, 1.0  # of the next score, given any that came before
    for k in sorted(range(2), key=lambda k: not seen[k]):
        if both[k].is_given:
            z[k] = pt.zeros((1, 1, 1))
            continue
        if seen[k]:
            z[k] = spreads[k](both[k].z)
            weight *= _normal((z[k] - centre) / sd) / sd * spreads[k](both[k].jacobian)
        else:
            z[k] = pt.as_tensor(centre + sd * spreads[k](NODES[None]))
            weight = weight * spreads[k](MASS[None] / MASS.sum())
        centre, sd = rho * z[k], pt.sqrt(1 - rho**2)
    pay = [both[k].wage(z[k], spreads[k])[..., None] * both[k].grid for k in range(2)]
    other, kids = (frame[n].to_numpy()[:, None, None, None, None] for n in ("income", "kids"))
    consumption = net_income(pay[0][..., :, None], pay[1][..., None, :], other) / 10000
    value = pt.exp(
        (p["consumption[Intercept]"] + p.get("consumption[kids]", 0) * kids)
        * _box_cox(consumption, p["consumption_exponent"])
        + both[0].utility(z[0])[..., :, None]
        + both[1].utility(z[1])[..., None, :]
        + p["joint_leisure"] * pt.outer(both[0].g, both[1].g)
    )
    reports = both[0].reports[:, :, None, :, None] * both[1].reports[:, None, :, None, :]
    return (weight * (value * reports).sum(axis=(3, 4)) / value.sum(axis=(3, 4))).sum(axis=(1, 2))


def log_likelihood(values, frame, methods):
    """Each couple's log likelihood, and the weighted sum's gradient in `values`."""
    theta = pt.dvector()
    p = {name: theta[k] for k, name in enumerate(values)}
    is_fitted = [method in ("joint", "correlated") for method in methods]
    is_seen = frame[[f"{who}_wage" for who in HOURS]].notna().to_numpy() & is_fitted
    logs = pt.zeros(len(frame))
    for seen in product((False, True), repeat=2):
        if len(among := np.flatnonzero((is_seen == seen).all(axis=1))):
            logs = logs[among].set(pt.log(_likelihood(p, frame.iloc[among], methods, seen)))
    total = (logs * (frame["weight"] / frame["weight"].mean()).to_numpy()).sum()
    return interpreted([theta], [logs, pytensor.grad(total, theta)])(np.array([*values.values()]))
