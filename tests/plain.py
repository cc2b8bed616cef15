"""The job-choice likelihood as a plain PyTensor graph, straight from the formulas.

It shares no code with the package, and integrates differently: by Gauss-Hermite nodes that
move with the wage parameters. Its tax is smooth, so both rules converge on one value.
"""

from itertools import product

import numpy as np
import pytensor
import pytensor.tensor as pt
from support import HOURS

SUBSISTENCE = 2000


def smooth_net_income(gross):
    return 3 * gross**0.87


def smooth_tax(frame):
    return smooth_net_income(frame["earnings"] + frame["other_income"])


def _normal_rule(count):
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def _box_cox(x, exponent):
    return pt.expm1(exponent * pt.log(x)) / exponent


def _utility(p, frame, consumption, hours, taste):
    """Axes: people, integration points, hours."""
    kids, leisure = frame["kids"].to_numpy()[:, None, None], 1 - hours / 3640
    a = p["consumption[Intercept]"] + p.get("consumption[kids]", 0) * kids
    b = p["leisure[Intercept]"] + p["leisure[kids]"] * kids + p.get("random_leisure_sd", 0) * taste
    if "leisure_exponent" in p:
        x = _box_cox(consumption, p["consumption_exponent"])
        g = _box_cox(leisure, p["leisure_exponent"])
        return a * x + b * g + p.get("interaction", 0) * x * g
    cost = p.get("fixed_costs[Intercept]", 0) + p.get("fixed_costs[kids]", 0) * kids
    base = {"C": consumption - cost * (hours > 0), "L": leisure}
    total = a * base["C"] + b * leisure
    for name in p:
        if name.startswith("polynomial"):
            term = p[name]
            for factor in name[len("polynomial[") : -1].split("*"):
                term = term * base[factor[0]] ** int(factor[2:] or 1)
            total = total + term
    return total


@pytensor.config.change_flags(cxx="")  # folding constants would start a C++ compiler
def log_likelihood(values, frame, sectors, wages, nodes=24, *, gradient=True):
    """Each person's log likelihood of choice and of wage, and the weighted sum's gradient."""
    theta = pt.dvector()
    p = {name: theta[k] for k, name in enumerate(values)}
    rules = [_normal_rule(1 if wages == "given" else nodes)] * len(sectors)
    rules.append(_normal_rule(20 if "random_leisure_sd" in p else 1))
    points = np.array(list(product(*(rule[0] for rule in rules))))
    mass = np.prod(list(product(*(rule[1] for rule in rules))), axis=1)
    hours, taste = np.array(HOURS, dtype=float), points[None, :, -1:]
    other, educ = frame["income"].to_numpy()[:, None, None], frame["educ"].to_numpy()

    def attraction(earnings, hours):
        consumption = (smooth_net_income(other + earnings) - SUBSISTENCE) / 10000
        return _utility(p, frame, consumption, hours, taste)

    blank = np.zeros((len(frame), len(points), 1))
    utilities, density = [attraction(blank, np.zeros(1))], pt.zeros(len(frame))
    column = np.zeros(len(frame), dtype=int)
    for j, sector in enumerate(sectors):
        tag = f"{sector}: " if sector else ""
        here = (frame["hours"] > 0).to_numpy() & (
            (frame["sector"] == sector).to_numpy() | (not tag)
        )
        column[here] = 1 + j * len(HOURS) + np.searchsorted(HOURS, frame["hours"][here])
        if wages == "given":
            log_wage = np.log(frame["offer"].to_numpy())[:, None] + blank[:, :, 0]
        else:
            mean = p[f"wage[{tag}Intercept]"] + p[f"wage[{tag}educ]"] * educ
            sd = p[f"wage_sd[{sector}]" if sector else "wage_sd"]
            log_wage = mean[:, None] + sd * points[None, :, j]
        if wages == "joint":
            seen = here & frame["wage"].notna().to_numpy()
            observed = np.log(frame["wage"].fillna(1).to_numpy())
            log_wage = pt.where(seen[:, None], observed[:, None], log_wage)
            normal = -0.5 * ((observed - mean) / sd) ** 2 - pt.log(sd) - 0.5 * np.log(2 * np.pi)
            density = density + seen * normal
        jobs = p[f"jobs[{tag}Intercept]"] + p.get(f"jobs[{tag}educ]", 0) * educ[:, None, None]
        peak = p[f"peaks[{tag}usual]"] * (hours == 1600)
        utilities.append(attraction(pt.exp(log_wage)[:, :, None] * hours, hours) + jobs + peak)
    shares = pt.special.softmax(pt.concatenate(utilities, axis=2), axis=2)
    choice = pt.log((shares[np.arange(len(frame)), :, column] * mass).sum(axis=1))
    weights = (frame["weight"] / frame["weight"].mean()).to_numpy()
    slopes = [pytensor.grad((weights * (choice + density)).sum(), theta)] if gradient else []
    mode = pytensor.compile.mode.Mode(linker="py", optimizer="fast_compile")
    mode = mode.including("local_second_to_alloc")  # or broadcasts go one number at a time
    function = pytensor.function([theta], [choice, density, *slopes], mode=mode)
    return function(np.array(list(values.values())))
