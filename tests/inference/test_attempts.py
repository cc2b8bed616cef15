"""Discarded attempts are announced, recorded and judged."""

import numpy as np
import pandas as pd
import pytest
from cliffs import SIZE, Cliff

from bayeswork import load_fit
from bayeswork.core.spec import Sampler
from bayeswork.inference import diagnostics, nuts
from bayeswork.storage.checkpoints import Unfinished
from models import model

SHORT = Sampler(draws=150, tune=50, chains=2)


def checks_of(sampled):
    summary = diagnostics.summarise(sampled.trace, 0.95)
    return diagnostics.convergence(sampled.trace, summary, sampled.discarded)


def scripted(*divergences, asked=None, points=None):
    """Independent draws, with so many divergences in each chain of each attempt, and then none."""
    script, rng, calls = iter(divergences), np.random.default_rng(0), []

    def runner(settings, wanted, plain):
        calls.append((settings.draws, settings.target_accept, plain, wanted))
        counts = next(script, [0] * len(wanted))
        for k in wanted:
            chain = {name: np.zeros(settings.draws) for name in nuts._STATS}
            chain["diverging"] = np.arange(settings.draws) < counts[k]
            chain["points"] = (points or rng.standard_normal)((settings.draws, SIZE))
            yield k, chain | {"rotating": np.array(not plain)}

    return nuts.sample(Cliff.density, runner, asked or Sampler()), calls


def test_a_cliff_is_reported_with_every_attempt(capsys):
    sampled = Cliff(1.5).draw(SHORT)
    tried = [(attempt.rotating, attempt.target_accept) for attempt in sampled.discarded]
    assert tried == [(True, 0.8), (False, 0.8), (False, 0.93)]
    reach, told = checks_of(sampled)[-1], capsys.readouterr().err
    assert reach.verdict == "failed"
    for attempt in sampled.discarded:
        assert diagnostics.described(attempt) in told
        assert diagnostics.described(attempt) in reach.text


def test_a_resumed_run_has_the_same_attempts_and_draws(tmp_path, capsys):
    class Stopping(Unfinished):
        def save(self, name, arrays):
            super().save(name, arrays)
            if len(list(tmp_path.rglob("*.npz"))) == 3:  # part way through the second attempt
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Cliff(1.5).draw(SHORT, Stopping(tmp_path, "key"))
    capsys.readouterr()
    resumed = Cliff(1.5).draw(SHORT, Unfinished(tmp_path, "key"))
    told, unbroken = capsys.readouterr().err, Cliff(1.5).draw(SHORT)
    assert "Resuming with 1 of 2" in told
    assert told.count("Discarded") == len(unbroken.discarded)
    assert resumed.discarded == unbroken.discarded
    assert resumed.trace.equals(unbroken.trace)


def test_one_divergence_discards_every_chain():
    every = [0, 1, 2, 3]
    assert scripted([0, 1, 0, 0])[1] == [(1000, 0.8, False, every), (1000, 0.8, True, every)]


@pytest.mark.parametrize(
    ("divergences", "verdict"),
    [
        ([], "passed"),
        ([[3, 1, 2, 5]], "passed"),
        ([[0, 1, 0, 0]], "caution"),
        ([[0, 90, 0, 0]], "caution"),
        ([[3, 1, 2, 5], [0, 0, 1, 0]], "caution"),
        ([[0, 0, 1, 0], [3, 1, 2, 5]], "caution"),
        ([[0, 1, 0, 0]] * 4, "failed"),
    ],
)
def test_divergences_that_may_have_vanished_by_luck_leave_a_caution(divergences, verdict):
    sampled = scripted(*divergences)[0]
    assert [attempt.divergences for attempt in sampled.discarded] == divergences[:3]
    assert checks_of(sampled)[-1].verdict == verdict


def test_a_good_bulk_does_not_hide_poor_tails():
    rng = np.random.default_rng(0)

    def mirrored(shape):
        """Every chain has the same distances from the mode, and keeps each for long."""
        distance = np.repeat(rng.permutation(np.linspace(0.1, 3, 4)), shape[0] // 4)
        return (distance * (-1) ** np.arange(shape[0]))[:, None] + rng.normal(0, 0.01, shape)

    sampled = scripted(points=mirrored)[0]
    assert diagnostics.summarise(sampled.trace, 0.95)["ess_bulk"].min() > diagnostics.LEAST_ESS
    enough = checks_of(sampled)[1]
    assert enough.verdict == "failed"
    assert "4 chains of 1,000 draws" in enough.text
    assert "4 chains of 2,000 draws" in enough.text
    summary = pd.DataFrame({"ess_bulk": [900, 100, 900], "ess_tail": [200, 800, np.nan]})
    np.testing.assert_equal(diagnostics.effective_draws(summary).to_numpy(), [200, 100, np.nan])


def test_a_run_folder_keeps_what_was_discarded(tmp_path, monkeypatch):
    finished = nuts._finished

    def diverging_at_first(trace, target, settings):
        is_first = settings.target_accept == 0.8
        flags = np.arange(settings.draws) < is_first
        return finished(trace, target, settings) | {"diverging": flags}

    monkeypatch.setattr(nuts, "_finished", diverging_at_first)
    case = model("mixed_logit")
    fit = case.asking(case.reform, sampler={"target_accept": None}).fit(case.frame, out=tmp_path)
    discarded = load_fit(tmp_path)._run.record.discarded
    assert discarded == fit._run.record.discarded
    assert discarded[-1].divergences == [1, 1]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "may only have been lucky" in page
    assert all(diagnostics.described(attempt) in page for attempt in discarded)
