"""The bias of fixed workplace effects, by the events in each workplace.

    python tests/families/multistate/fixed_bias.py

Each cell is a maximum likelihood estimate of a coefficient of 0.5, as a mean over samples.
"""

import numpy as np
import pandas as pd
from inside import prepared

from bayeswork import load_study
from bayeswork.families.multistate.maxima import find_maximum

TRUE, EVENTS, SAMPLES = 0.5, 8000, 10
KINDS = [(b, c) for c in ("fixed", "stratified") for b in ("cox", "piecewise")]
KINDS += [("constant", "fixed")]


def sample(events, moving, seed, size=EVENTS, **hazard):
    """One spell each, followed until the share `moving` have moved: `events` to a workplace."""
    rng, staff = np.random.default_rng(seed), round(events / moving)
    place = np.repeat(np.arange(size // events), staff)
    x = rng.normal(size=len(place))
    time = rng.exponential(1 / (np.exp(TRUE * x) * rng.gamma(4, 1 / 4, place.max() + 1)[place]))
    end = np.quantile(time, moving)
    frame = pd.DataFrame({"place": place, "x": x, "stop": np.minimum(time, end)})
    cuts = np.quantile(time[time <= end], [0.2, 0.4, 0.6, 0.8]).tolist()
    data = {"stop": "stop", "event": "moved", "cluster": "place"}
    hazard = {"covariates": "x", "cuts": cuts, **hazard}
    model = load_study({"model": "multistate", "data": data, "hazard": hazard})
    return prepared(model, frame.assign(moved=1 * (time <= end)))


def main():
    rows = []
    for moving in (1.0, 0.5, 0.1):
        for events in (2, 4, 8, 16, 32):
            for seed in range(SAMPLES):
                own = sample(events, moving, [seed, events])
                for baseline, clusters in KINDS:
                    t = own.transitions[0].changed(baseline=baseline, clusters=clusters)
                    found = find_maximum(own, t)
                    estimate = found.theta[0] if found else np.nan
                    rows.append((moving, events, f"{baseline}, {clusters}", estimate))
    table = pd.DataFrame(rows, columns=["moving", "events", "fit", "estimate"])
    print(table.pivot_table("estimate", ["moving", "events"], "fit").round(3).to_string())


if __name__ == "__main__":
    main()
