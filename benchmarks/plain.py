"""The five likelihoods as plain array code, which PyTensor and JAX both run.

`xp` is the array library, `p` the parameters by block, `d` the data, and `own` the people's or
workplaces' effects.
"""

import numpy as np

HOURS = np.arange(0, 3000, 500.0)
NODES, MASS = np.polynomial.hermite_e.hermegauss(15)


def box_cox(xp, log_x, exponent):
    return (xp.exp(exponent * log_x) - 1) / exponent


def net_income(xp, d, earnings, other, children):
    """The United States in 1975."""
    starts, rates = d["thresholds"], d["rates"]
    below = np.append(0, np.cumsum(rates[:-1] * np.diff(starts))) - rates * starts
    gross = earnings + other
    taxable = xp.maximum(gross - xp.clip(0.16 * gross, 1900, 2600) - 750 * (2 + children), 0)
    bracket = xp.searchsorted(xp.array(starts), taxable, side="right") - 1
    owed = xp.array(below)[bracket] + xp.array(rates)[bracket] * taxable
    credit = (children > 0) * xp.maximum(xp.minimum(0.1 * gross, 800 - 0.1 * gross), 0)
    payroll = 0.0585 * xp.minimum(earnings, 14100)
    return gross - xp.maximum(owed - 30 * (2 + children), 0) + credit - payroll


def job_choice(xp, p, d, own):
    def log_chance(who, log_wages):
        """People x wages."""
        other, children = (d[name][who, None, None] for name in ("other", "children"))
        net = net_income(xp, d, xp.exp(log_wages)[:, :, None] * HOURS, other, children)
        log_consumption = xp.log(xp.maximum(net, d["floor"]) / 10000)
        leisure = box_cox(xp, np.log(1 - HOURS / 3640), p["leisure_exponent"][0])
        utility = (
            p["consumption"][0] * box_cox(xp, log_consumption, p["consumption_exponent"][0])
            + xp.dot(d["tastes"][who], p["leisure"])[:, None, None] * leisure
            + p["jobs"][0] * (HOURS > 0)
            + p["peaks"][0] * (HOURS == 2000)
        )
        chosen = np.eye(len(HOURS))[d["level"][who]][:, None]
        return (utility * chosen).sum(axis=2) - xp.logsumexp(utility, axis=2)

    seen, mean, sd = d["level"] > 0, xp.dot(d["skills"], p["wage"]), p["wage_sd"][0]
    wages = -0.5 * ((d["log_wage"][seen] - mean[np.flatnonzero(seen)]) / sd) ** 2 - xp.log(sd)
    others = log_chance(~seen, mean[np.flatnonzero(~seen)][:, None] + sd * NODES)
    workers = log_chance(seen, d["log_wage"][seen, None])
    return wages.sum() + workers.sum() + xp.logsumexp(others + np.log(MASS), axis=1).sum()


def persistence(xp, p, d, own):
    def index(name):
        x = d[f"x_{name}"]
        return xp.dot(x.reshape(-1, x.shape[2]), p[name]).reshape(x.shape[:2])

    utility = (
        index("consumption")[:, :, None]
        * box_cox(xp, d["consumption"], p["consumption_exponent"][0])
        + index("leisure")[:, :, None] * box_cox(xp, d["leisure"], p["leisure_exponent"][0])
        + xp.concatenate([np.zeros(1), p["jobs"]])
    )
    job, rate = d["job"], xp.exp(index("rate"))
    sums, chosen = xp.logsumexp(utility, axis=2), (utility * np.eye(10)[job]).sum(axis=2)
    stock, total = sums[:, 0], 0.0
    for t in (1, 2):
        carry = stock - rate[:, t]
        stock = xp.logaddexp(carry, sums[:, t])
        top = xp.where(job[:, t] == job[:, t - 1], xp.logaddexp(chosen[:, t], carry), chosen[:, t])
        total += (top - stock).sum()
    return total


def multistate(xp, p, d, own):
    level = xp.dot(d["x"], p["hazard"]) + p["baseline"][d["piece"]] + xp.log(own)[d["school"]]
    return (level * d["seen"] - xp.exp(level) * d["spent"]).sum()


def mixed_logit(xp, p, d, own):
    utility = ((p["taste"] + own * p["taste_sd"])[:, None, None] * d["x"]).sum(axis=3)
    return (utility * d["chosen"]).sum() - xp.logsumexp(utility, axis=2).sum()


def contract_choice(xp, p, d, own):
    tastes = xp.dot(p["taste"] * d["covariates"], d["to_features"])
    tastes += xp.dot((own * p["taste_sd"])[d["person"]], d["random_to_features"])
    tastes, utility = tastes[d["situation"]], 0.0
    for column in np.unique(d["factor"]):
        among = np.flatnonzero(d["factor"] == column)
        part = xp.dot(tastes[:, among], d["shared"][:, among].T)
        utility += part if column < 0 else part * d["attributes"][:, :, column]
    held, recorded = p["constrained"], p["recorded"]
    logs = xp.log(xp.concatenate([held, 1 - held, recorded, 1 - recorded]))
    choice_set = d["choice_set"]
    entries = utility[choice_set, d["position"]] - xp.logsumexp(utility, axis=1)[choice_set]
    entries = xp.exp(entries + d["offset"] + xp.dot(d["powers"], logs))
    return xp.log(xp.add_up(entries, d["situation"][choice_set], len(d["person"]))).sum()
