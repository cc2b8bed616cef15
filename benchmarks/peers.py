"""One peer on one case: `python peers.py PEER CASE FOLDER cold|warm`. It imports no bayeswork.

Parameters are sampled in standard errors around the mode, which spares the peers a search and any
trouble with units. Effects are non-centred where they are normal. nutpie adapts a low-rank mass
matrix in the models of labour supply, whose parameters are strongly correlated; NumPyro always has
a dense one for the shared parameters.
"""

import json
import os
import sys
import time
import timeit
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import plain

CHAINS, TUNE, DRAWS = 2, 400, 500
SHARED = ["exp", "log", "where", "maximum", "minimum", "clip", "logaddexp", "dot"]
SHARED += ["concatenate", "searchsorted"]
os.environ["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={CHAINS}"


def library(module, **others):
    return SimpleNamespace(**{name: getattr(module, name) for name in SHARED}, **others)


def median_time(function):
    return np.median(timeit.repeat(function, number=1, repeat=50))


def kinds(d):
    is_chance = np.isnan(d["prior_sd"])
    masks = ~d["is_positive"] & ~is_chance, d["is_positive"] & ~is_chance, is_chance
    return [np.flatnonzero(mask) for mask in masks]


def free_prior(d):
    free = kinds(d)[0]
    return ((d["prior_mean"] - d["mode"]) / d["se"])[free], (d["prior_sd"] / d["se"])[free]


def assembled(xp, d, free, *bounded):
    places = kinds(d)
    pieces = [
        d["mode"][places[0]] + d["se"][places[0]] * free,
        *(b for b in bounded if b is not None),
    ]
    theta = xp.concatenate(pieces)[np.argsort(np.concatenate(places))]
    blocks = np.array([name.partition("[")[0] for name in d["names"]])
    return theta, {str(block): theta[np.flatnonzero(blocks == block)] for block in set(blocks)}


def own_shape(case, d):
    if case == "mixed_logit":
        return len(d["x"]), d["x"].shape[3]
    return (int(d["person"].max()) + 1, len(d["random_to_features"])) if "person" in d else None


def pymc(case, d):
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    def add_up(values, groups, count):
        return pt.zeros(count)[groups].inc(values)

    xp = library(pt, array=pt.as_tensor, logsumexp=pt.logsumexp, add_up=add_up)
    (_, positive, chance), own = kinds(d), None
    with pm.Model() as model:
        free = pm.Normal("free", *free_prior(d), initval=0 * free_prior(d)[0])
        spreads = chances = None
        if len(positive):
            spreads = pm.HalfNormal("spreads", d["prior_sd"][positive], initval=d["mode"][positive])
        if len(chance):
            chances = pm.Uniform("chances", 0, 1, shape=len(chance))
        theta, p = assembled(xp, d, free, spreads, chances)
        if case == "multistate":
            shape = 1 / p["frailty_variance"][0]
            own = pm.Gamma("own", shape, shape, shape=int(d["school"].max()) + 1)
        elif own_shape(case, d):
            own = pm.Normal("own", shape=own_shape(case, d))
        pm.Deterministic("theta", theta)
        pm.Potential("likelihood", getattr(plain, case)(xp, p, d, own))
    compiled = nutpie.compile_pymc_model(model)
    point, slopes, value = (np.ctypeslib.as_ctypes(np.zeros(compiled.n_dim)) for _ in range(3))
    arguments = compiled.n_dim, point, slopes, value, compiled.user_data.ctypes.data
    yield partial(median_time, partial(compiled.compiled_logp_func.ctypes, *arguments))
    options = {} if case in ("mixed_logit", "multistate") else {"adaptation": "low_rank"}
    trace = nutpie.sample(
        compiled, draws=DRAWS, tune=TUNE, chains=CHAINS, seed=1, progress_bar=False, **options
    )
    yield trace["posterior"]["theta"].to_numpy(), int(trace["sample_stats"]["diverging"].sum())


def numpyro(case, d):
    import jax
    import jax.numpy as jnp
    import numpyro as npr
    from numpyro import distributions as laws
    from numpyro import infer

    npr.enable_x64()
    xp = library(jnp, array=jnp.asarray, logsumexp=jax.nn.logsumexp, add_up=jax.ops.segment_sum)
    _, positive, chance = kinds(d)

    def model():
        free, spreads, chances, own = npr.sample("free", laws.Normal(*free_prior(d))), *[None] * 3
        if len(positive):
            spreads = npr.sample("spreads", laws.HalfNormal(d["prior_sd"][positive]))
        if len(chance):
            chances = npr.sample("chances", laws.Uniform(np.zeros(len(chance)), 1))
        theta, p = assembled(xp, d, free, spreads, chances)
        if case == "multistate":
            shape = 1 / p["frailty_variance"][0]
            own = npr.sample("own", laws.Gamma(shape, shape).expand([d["school"].max() + 1]))
        elif own_shape(case, d):
            own = npr.sample("own", laws.Normal().expand(own_shape(case, d)))
        npr.deterministic("theta", theta)
        npr.factor("likelihood", getattr(plain, case)(xp, p, d, own))

    start = infer.init_to_value(values={"spreads": d["mode"][positive]})
    info = infer.util.initialize_model(jax.random.key(1), model, init_strategy=start)
    gradient = partial(jax.jit(jax.value_and_grad(info.potential_fn)), info.param_info.z)
    jax.block_until_ready(gradient())
    yield partial(median_time, lambda: jax.block_until_ready(gradient()))
    dense = [tuple(name for name in info.param_info.z if name != "own")]
    kernel = infer.NUTS(model, init_strategy=start, dense_mass=dense)
    lengths = {"num_warmup": TUNE, "num_samples": DRAWS, "num_chains": CHAINS}
    mcmc = infer.MCMC(kernel, progress_bar=False, **lengths)
    mcmc.run(jax.random.key(1))
    draws = np.asarray(mcmc.get_samples(group_by_chain=True)["theta"])
    yield draws, int(mcmc.get_extra_fields()["diverging"].sum())


def biogeme(case, d):
    import pandas as pd
    from biogeme.biogeme import BIOGEME
    from biogeme.database import Database
    from biogeme.expressions import Beta, DistributedParameter, Draws, Variable
    from biogeme.models import loglogit

    people, tasks, options, size = d["x"].shape
    names = [f"x{j}_{k}" for j in range(options) for k in range(size)]
    table = pd.DataFrame(d["x"].reshape(people * tasks, -1), columns=names)
    table["id"], table["choice"] = np.repeat(range(people), tasks), d["chosen"].argmax(2).ravel()
    database = Database("choices", table)
    database.panel("id")

    def prior(k, beta_name, initial_value, lower_bound, upper_bound):
        import pymc as pm

        law = pm.HalfNormal if d["is_positive"][k] else pm.Normal
        return law(beta_name, sigma=d["prior_sd"][k], initval=initial_value)

    betas = [
        Beta(f"b{k}", float(start), None, None, 0, prior=partial(prior, k))
        for k, start in enumerate(d["mode"])
    ]
    tastes = [
        DistributedParameter(f"taste{k}", betas[k] + betas[size + k] * Draws(f"z{k}", "NORMAL"))
        for k in range(size)
    ]
    utilities = {
        j: sum(tastes[k] * Variable(f"x{j}_{k}") for k in range(size)) for j in range(options)
    }
    extras = ["calculate_likelihood", "calculate_loo", "sample_from_prior", "save_iterations"]
    extras += ["generate_html", "generate_yaml", "generate_netcdf"]
    settings = {"chains": CHAINS, "warmup": TUNE, "bayesian_draws": DRAWS, "target_accept": 0.8}
    formula = loglogit(utilities, None, Variable("choice"))
    model = BIOGEME(database, formula, seed=1, **settings, **dict.fromkeys(extras, False))
    # Version 3.3.5 calls this undefined name when it is asked for no HTML file.
    sys.modules["biogeme.biogeme"].identification_threshold = lambda key: False
    yield None  # it compiles as it samples
    trace = model.bayesian_estimation().idata
    draws = np.stack([trace["posterior"][f"b{k}"] for k in range(len(betas))], axis=-1)
    yield draws, int(trace["sample_stats"]["diverging"].sum())


def xlogit(case, d, draws=600):
    from xlogit import MixedLogit

    shape, names = d["x"].shape[:3], [f"x{k}" for k in range(d["x"].shape[3])]
    person, task, option = (axis.ravel() for axis in np.indices(shape))
    yield None
    model = MixedLogit()
    model.fit(
        X=d["x"].reshape(-1, len(names)),
        y=d["chosen"].ravel(),
        varnames=names,
        alts=option,
        ids=person * shape[1] + task,
        panels=person,
        randvars=dict.fromkeys(names, "n"),
        n_draws=draws,
        verbose=0,
    )
    yield np.where(d["is_positive"], np.abs(model.coeff_), model.coeff_), None


xlogit_fine = partial(xlogit, draws=4000)


def lifelines(case, d):
    """It has no frailty, so this is Cox's likelihood within schools."""
    import pandas as pd
    from lifelines import CoxPHFitter

    spell = np.cumsum(np.diff(d["piece"], prepend=1) <= 0)
    rows = pd.DataFrame(d["x"]).add_prefix("x").assign(school=d["school"]).groupby(spell).first()
    ends = pd.DataFrame({name: d[name] for name in ("spent", "seen")}).groupby(spell).sum()
    yield None
    model = CoxPHFitter().fit(rows.join(ends), "spent", "seen", strata="school")
    yield model.params_.to_numpy(), None


def measure(steps, folder, name, is_cold):
    """`steps` yields a timer of the gradient once it is ready to sample, and then the result."""
    began = time.time()
    timer = next(steps)
    found = {"ready": time.time(), "seconds": time.time() - began}
    if not is_cold:
        found["gradient"] = timer() if timer else None
        print(json.dumps(found), flush=True)  # in case it is stopped
        began = time.time()
        draws, found["divergences"] = next(steps)
        found["seconds"] += time.time() - began
        np.save(folder / f"{name}.npy", draws)
    print(json.dumps(found))


if __name__ == "__main__":
    peer, case, folder, start = sys.argv[1:]
    modules = {"pymc": "nutpie pymc", "biogeme": "biogeme.biogeme", "xlogit_fine": "xlogit"}
    for module in modules.get(peer, peer).split():  # not on the clock
        __import__(module)
    data = dict(np.load(Path(folder, "arrays.npz")))
    measure(globals()[peer](case, data), Path(folder), peer, start == "cold")
