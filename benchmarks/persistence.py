"""The persistence model at the nurses' size: 28,578 synthetic people x 3 years x 10 jobs.

    python benchmarks/persistence.py [--run]

Times one value and gradient, on one core, against the same likelihood as two PyTensor graphs: a
plain one, which works in logs with `logsumexp`, and one tuned to take few logs and powers.
`--run` also times the whole of `bayeswork run nurses`, twice, so that the second is compiled.
"""

import sys
import timeit

import numpy as np
import pytensor
import pytensor.tensor as pt
from mroz import whole_run

import bayeswork
from bayeswork.families.persistence.graph import kernel_data
from bayeswork.ops.likelihood import Likelihood
from bayeswork.ops.persistence import likelihood


def graph(sample, consumption, theta, tuned):
    """People x years x jobs."""
    population, names = sample.population, [p.name for p in sample.structure.parameters]
    order = np.lexsort([population.panel.period, population.panel.person]).reshape(-1, 3)

    def block(name):
        places = [k for k, other in enumerate(names) if other.partition("[")[0] == name]
        return theta[places[0] : places[-1] + 1]

    def index(name):
        return (population.designs[name].matrix[order.ravel()] @ block(name)).reshape(order.shape)

    def box_cox(x, exponent):
        return ((pt.exp(exponent[0] * np.log(x)) if tuned else x ** exponent[0]) - 1) / exponent[0]

    utility = (
        index("consumption")[:, :, None]
        * box_cox(consumption[order], block("consumption_exponent"))
        + index("leisure")[:, :, None] * box_cox(population.leisure, block("leisure_exponent"))
        + pt.concatenate([[0.0], block("jobs")])
    )
    job, rate = sample.job[order], index("rate")
    return (with_one_shift if tuned else in_logs)(utility, rate, job)


def in_logs(utility, rate, job):
    sums, total = pt.logsumexp(utility, axis=2), 0.0
    stock = sums[:, 0]
    for t in (1, 2):
        carry, chosen = stock - rate[:, t], utility[np.arange(len(job)), t, job[:, t]]
        stock = pt.logaddexp(carry, sums[:, t])
        top = pt.where(job[:, t] == job[:, t - 1], pt.logaddexp(chosen, carry), chosen)
        total += (top - stock).sum()
    return total


def with_one_shift(utility, rate, job):
    shift = pytensor.gradient.disconnected_grad(utility.max(axis=(1, 2), keepdims=True))
    value, decay = pt.exp(utility - shift), pt.exp(-rate)
    sums, chosen = value.sum(axis=2), (value * np.eye(10)[job]).sum(axis=2)
    stock, total = sums[:, 0], 0.0
    for t in (1, 2):
        carry = decay[:, t] * stock
        stock = carry + sums[:, t]
        total += pt.log((chosen[:, t] + (job[:, t] == job[:, t - 1]) * carry) / stock).sum()
    return total


def main():
    study = bayeswork.load_study("nurses")
    sample = study._prepare(None)
    consumption, arrays = kernel_data(sample)
    point = sample.structure.theta(study.mode().parameters["estimate"] * 1.01)
    theta, weights = pt.vector("theta", shape=point.shape), sample.population.panel.fit_weight[None]
    data = [pytensor.shared(array, borrow=True) for array in arrays]
    totals = [
        Likelihood(likelihood.__name__)(theta, weights, *data)[0],
        *(graph(sample, consumption, theta, tuned) for tuned in (False, True)),
    ]
    functions = [pytensor.function([theta], [t, pt.grad(t, theta)], mode="NUMBA") for t in totals]
    for other in functions[1:]:
        for ours, theirs in zip(functions[0](point), other(point), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-6)
    # In turns, so that a busy moment on the machine hits every side.
    rounds = [
        [timeit.timeit(lambda f=f: f(point), number=10) * 100 for f in functions] for _ in range(20)
    ]
    fast, *others = np.median(rounds, axis=0)
    print(f"Value and gradient: {fast:.2f} ms")
    for name, slow in zip(("plain", "tuned"), others, strict=True):
        print(f"The {name} graph: {slow:.1f} ms, {slow / fast:.1f} times as long")
    for attempt in ("first", "second") if "--run" in sys.argv else ():
        print("A {} whole run takes {:.0f} s and {:.0f} MB".format(attempt, *whole_run("nurses")))


if __name__ == "__main__":
    main()
