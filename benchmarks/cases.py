"""One case of each model: a study with stated priors, and its data as arrays for the peers."""

import numpy as np
import pandas as pd

import bayeswork
from bayeswork.families.persistence.model import kernel_data
from bayeswork.workflow.prepare import prepare, study_rows

EXPONENTS = {"consumption_exponent": (0.5, 0.5), "leisure_exponent": (-1, 2)}
FEATURES = [f"x{k}" for k in range(6)]


def job_choice():
    study = bayeswork.load_study("mroz").replace(wages={"fit": "joint"})
    return study, study_rows(study._definition, None).original


def persistence(people=1500):
    study = bayeswork.load_study("nurses")
    return study.replace(persistence={"link": "log"}), study.synth(people=people)


def multistate(people=4969):
    """Falling sick, with a piecewise baseline and a gamma effect for each school."""
    study = bayeswork.load_study("teachers").replace(synth={"workplaces": people * 426 // 4969})
    frame = study.synth(people=people).query("state == 'work'")
    data = {"state": None, "to": None, "absence": None, "event": "to == 'sick'"}
    hazard = {"baseline": "piecewise", "clusters": "random", "cuts": [91, 182, 365, 547]}
    changes = {"transitions": None, "synth": None, "scenario": []}
    return study.replace(data=data, hazard=hazard, **changes), frame


def mixed_logit(people=361):
    """Synthetic, in the shape of Train's electricity data: 12 choices among 4, with 6 tastes."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(people, 12, 4, 6))
    tastes = rng.normal([-1, -0.5, 1, 0.8, -1.5, 0.3], [0.4, 0.8, 1, 0.6, 1.2, 0.5], (people, 6))
    utility = np.einsum("ntjk,nk->ntj", x, tastes) + rng.gumbel(size=x.shape[:3])
    frame = pd.DataFrame(list(np.ndindex(x.shape[:3])), columns=["id", "task", "alt"])
    frame[FEATURES] = x.reshape(-1, 6)
    frame["chosen"] = (utility == utility.max(axis=2, keepdims=True)).ravel().astype(int)
    data = {"person": "id", "situation": "task", "alternative": "alt", "chosen": "chosen"}
    utility = {"terms": " + ".join(FEATURES), "random": FEATURES}
    return bayeswork.load_study({"model": "mixed_logit", "data": data, "utility": utility}), frame


def contract_choice(people=100):
    study = bayeswork.load_study("quebec")
    return study, study.synth(people=people)


CASES = {f.__name__: f for f in (job_choice, persistence, multistate, mixed_logit, contract_choice)}


def with_priors(name):
    """Normal around 0, with a deviation that is the next power of ten above the parameter's size.

    Also gives the mode and its standard errors, by which the peers start and scale their sampling.
    """
    from bayeswork.inference.density import Density
    from bayeswork.inference.mode import estimates, find_mode

    study, frame = CASES[name]()
    sample = prepare(study._definition, frame)
    density = Density(sample.graph())
    found, priors = estimates(density, find_mode(density).mode), {}
    for parameter in sample.parameters:
        own = found[parameter.name]
        size = 10 ** np.ceil(np.log10(abs(own.estimate) + 2 * own.se))
        mean, sd = EXPONENTS.get(parameter.name, (0, size))
        priors[parameter.name] = {"mean": mean, "sd": float(sd)}
        if parameter.name in ("constrained", "recorded"):
            priors[parameter.name] = {"lower": 0, "upper": 1}
    study = study.replace(priors=priors)
    density = Density(prepare(study._definition, frame).graph())
    table = pd.DataFrame(estimates(density, find_mode(density).mode).values(), index=list(found))
    arrays = {
        "names": np.array(list(priors)),
        "mode": table["estimate"].to_numpy(),
        "se": table["se"].to_numpy(),
        "prior_mean": np.array([prior.get("mean", np.nan) for prior in priors.values()], float),
        "prior_sd": np.array([prior.get("sd", np.nan) for prior in priors.values()]),
        "is_positive": np.array([parameter.positive for parameter in sample.parameters]),
    }
    return study, frame, arrays | globals()[f"_{name}_arrays"](sample, frame)


def _job_choice_arrays(sample, frame):
    schedule = sample.population.tax.schedule.taxes["income_tax"]
    return {
        "thresholds": np.array(schedule.thresholds, float),
        "rates": np.array(schedule.rates, float),
        "level": sample.level,
        "log_wage": sample.log_wage,
        "skills": sample.population.wage_designs[0].matrix,
        "tastes": sample.population.tastes["leisure"].matrix,
        "other": 1000 * frame["nwifeinc"].to_numpy(),
        "children": (frame["kidslt6"] + frame["kidsge6"]).to_numpy(),
        "floor": np.array(sample.floor),
    }


def _persistence_arrays(sample, frame):
    population = sample.population
    order = np.lexsort([population.panel.period, population.panel.person]).reshape(-1, 3)
    designs = {f"x_{name}": design.matrix[order] for name, design in population.designs.items()}
    logs = {
        "consumption": np.log(kernel_data(sample)[0][order]),
        "leisure": np.log(population.leisure),
    }
    return designs | logs | {"job": sample.job[order]}


def _multistate_arrays(sample, frame):
    (t,) = sample.transitions
    ends = np.append(t.edges[1:], np.inf)
    spent = np.minimum(t.stop[:, None], ends) - np.maximum(t.start[:, None], t.edges)
    row, piece = np.nonzero(spent > 0)
    return {
        "x": (t.x.T + t.centre)[row],
        "piece": piece,
        "school": t.cluster[row],
        "spent": spent[row, piece],
        "seen": (t.event[row] & (t.stop[row] <= ends[piece])).astype(float),
    }


def _mixed_logit_arrays(sample, frame):
    chosen = frame["chosen"].to_numpy(float).reshape(-1, 12, 4)
    return {"x": frame[FEATURES].to_numpy().reshape(-1, 12, 4, 6), "chosen": chosen}


def _contract_choice_arrays(sample, frame):
    """Each budget that a physician-year needs is a row of features over the grid."""
    sets, seen, index = sample.regimes.choice_sets, sample.regimes.choices, sample.tastes.index
    each = np.eye(sets.shared.shape[1])
    return {
        "shared": sets.shared,
        "factor": sets.attribute_column,
        "attributes": sets.attributes.reshape(len(sets.size), len(sets.shared), -1),
        "covariates": sample.covariates[:, index.covariate],
        "to_features": each[index.feature],
        "random_to_features": each[index.random],
        "person": sample.person,
        **{name: getattr(seen, name) for name in ("situation", "choice_set", "position", "offset")},
        "powers": seen.powers.astype(float),
    }
