"""Six correlated tastes on real data, against R's mlogit. See tests/reference/README.md."""

import os
from pathlib import Path

import pandas as pd
import pytest
from logits import integrated
from support import reference_figures

from bayeswork import load_study

DATA = Path(os.environ.get("BAYESWORK_SAMPLES", "")) / "electricity.csv"
TERMS = ["pf", "cl", "loc", "wk", "tod", "seas"]


@pytest.mark.long
@pytest.mark.skipif(not DATA.exists(), reason="needs the data that correlated_tastes.R writes")
def test_correlated_tastes_for_electricity_are_those_of_mlogit():
    data = {"person": "id", "chosen": "choice", "alternatives": [1, 2, 3, 4]}
    utility = {"terms": " + ".join(TERMS), "random": TERMS, "correlated": True}
    study = load_study({"model": "mixed_logit", "data": data, "utility": utility})
    frame, figures = pd.read_csv(DATA), reference_figures("correlated_tastes")
    mode, fit = study.mode(frame, flat=True), study.fit(frame)

    ours = mode.parameters.join(fit.summary.set_index("parameter"))
    gaps = {}
    for name in ("rough", "fine"):
        theirs = figures[name]["coef"]
        ours[name] = pd.Series(theirs)
        gaps[name] = (ours[name] - ours["estimate"]).abs() / ours["se"]
        figures[name]["integrated"] = integrated(study, frame, theirs, level=6).sum()
        print(name, figures[name]["integrated"], gaps[name].max(), gaps[name].median())
    gaps["posterior"] = (ours["mean"] - ours["fine"]).abs() / ours["sd"]
    print(mode.log_likelihood, gaps["posterior"].max(), ours.round(3).to_string())

    # mlogit's simulated likelihood is noisy, so both maxima are valued by a finer integral.
    assert 0 < mode.log_likelihood - figures["fine"]["integrated"] < 2
    assert gaps["fine"].max(skipna=False) < 1
    assert ours["fine"].between(ours["lower"], ours["upper"]).all()
    assert fit.converged
