"""How a Python function is called: seldom, once for each case, and through a cache if asked."""

import runpy
import sys
import threading
from functools import partial
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import panels
import pytest
from inside import prepared
from support import TRUTH, people, study
from test_taxes import households, owed, system

from bayeswork import InputError
from bayeswork.budgets.pricing import answers, disk_cache, pricer

PAY = np.linspace(0, 90_000, 3000)
SCHEDULE = {"change": {"taxes": {"t": {"on": ["earnings"], "allowance": 5000, "rates": [0.3]}}}}


class Recorder:
    """The tax of SCHEDULE, which notes the rows that it is given."""

    def __init__(self):
        self.calls = []

    def __call__(self, frame):
        self.calls.append(pd.util.hash_pandas_object(frame, index=False))
        return frame["other_income"] + np.minimum(frame["earnings"], 1500 + 0.7 * frame["earnings"])

    @property
    def repeats(self):
        return pd.concat(self.calls).duplicated().sum()


@pytest.mark.parametrize("family", ["observed", "predicted", "persistence"])
def test_few_calls_give_the_schedules_results(family):
    if family == "persistence":
        model, frame, truth = panels.study, panels.panel(60), panels.TRUTH
    else:
        model, frame, truth = partial(study, simulation={"baseline": family}), people(130), TRUTH
    function, scenarios = Recorder(), [{"wages": 1.1}, {"tax": {"flat": "revenue_neutral"}}]
    ours, schedules = (
        prepared(model(tax=tax), frame).simulate(
            pd.DataFrame([truth] * 24), scenarios, Path(), assess=True
        )
        for tax in ({"system": function}, SCHEDULE)
    )
    for name in ("hours", "tax_revenue"):
        for found, expected in zip(ours.elasticities, schedules.elasticities, strict=True):
            assert found.reformed[name] == pytest.approx(expected.reformed[name], rel=1e-9)
    pd.testing.assert_frame_equal(ours.tables["fit_checks"], schedules.tables["fit_checks"])
    assert len(function.calls) <= 20
    assert function.repeats <= pricer._TRIAL + pricer._REPEATED * len(function.calls)


def test_memory_is_bounded_and_the_answers_stay_right(monkeypatch):
    monkeypatch.setattr(answers, "MOST_ANSWERS", 4000)
    monkeypatch.setattr(answers.Memory, "_parts", ())
    monkeypatch.setattr(pricer, "_MOST_ROWS", 700)
    function = Recorder()
    tax = system(function)
    for pay in (PAY, PAY + 1, PAY[::-1], np.append(PAY, PAY + 2)):
        assert owed(tax, pay) == pytest.approx(0.3 * np.maximum(pay - 5000, 0))
        assert 0 < sum(len(part.keys) for part in answers.Memory._parts) <= 4000
    assert max(map(len, function.calls)) == 700


def test_a_slow_function_gets_a_progress_bar(monkeypatch, capsys):
    owed(system(Recorder()), PAY)
    monkeypatch.setattr(pricer, "_SECONDS_UNSHOWN", 0)
    capsys.readouterr()
    owed(system(Recorder()), PAY)
    assert "Working out 3,000 net incomes" in capsys.readouterr().err


@pytest.mark.parametrize(
    "function",
    [
        lambda f: f["earnings"] + 500 * (np.random.default_rng(0).random(len(f)) < 0.03),
        lambda f: f["earnings"] - 0.1 * f["earnings"].mean(),
        lambda f: np.sort(f["earnings"]),
    ],
    ids=["take-up by position", "the other rows", "sorted"],
)
def test_results_that_depend_on_row_order_are_refused(function):
    with pytest.raises(InputError, match="depend on the order of the rows"):
        owed(system(function), PAY)


def test_a_function_that_changes_on_the_way_is_refused():
    rate = [0.3]
    tax = system(lambda frame: (1 - rate[0]) * frame["earnings"])
    owed(tax, PAY)
    rate[0] = 0.4
    with pytest.raises(InputError, match="something that has changed"):
        owed(tax, np.append(PAY, 123.0))


def test_rules_can_go_on_top_of_a_function():
    benefit = {"benefits": {"basic": {"amount": 800}}}
    assert owed(system(Recorder(), change=benefit), [0, 6000]) == pytest.approx([-800, -500])


# Each of its five surcharges falls on one household, so that no spot check would see a change.
SCRIPT = """
import functools, sys
import numpy as np

SURCHARGE = {constant}

class Rules:
    def surcharge(self):
        return {method}

@functools.cache
def helper():
    return {helper}

def net(frame):
    import own_tax_module
    print("rows:", len(frame))
    with open(FOLDER + "/rate" + ".txt") as file:
        read = float(file.read())
    extra = SURCHARGE + Rules().surcharge() + helper() + read + own_tax_module.AMOUNT
    return 0.7 * frame["earnings"] - np.where(frame["earnings"] == 0, extra, 0) + frame["gift"]
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Prices PAY as a new process would. Returns what is owed at no pay, and the rows priced."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(disk_cache, "distributions", list)
    monkeypatch.setattr(pricer, "_TRIAL", 5)

    def once(constant=0, method=0, helper=0, file=0, module=0, gift=0):
        monkeypatch.setattr(disk_cache, "_READ", {})
        (tmp_path / "rate.txt").write_text(str(file))
        (tmp_path / "own_tax_module.py").write_text(f"AMOUNT = {module}")
        script = tmp_path / "script.py"
        script.write_text(SCRIPT.format(constant=constant, method=method, helper=helper))
        net = runpy.run_path(script, {"FOLDER": str(tmp_path)}, "__main__")["net"]
        found = owed(system(net, tmp_path, cache="kept"), PAY, gift=gift * (PAY == 0))
        del sys.modules["own_tax_module"]
        assert found[1:] == pytest.approx(0.3 * PAY[1:])
        return found[0], sum(map(int, capsys.readouterr().out.split()[1::2]))

    return once


@pytest.mark.parametrize("change", ["constant", "method", "helper", "file", "module", "gift"])
def test_the_cache_serves_no_stale_answer(run, change):
    assert run() == (0, len(PAY) + 5)
    assert run() == (0, 5)
    assert run(**{change: 40})[0] == (-40 if change == "gift" else 40)
    assert run()[0] == 0


def test_the_cache_is_for_one_set_of_packages(run, monkeypatch):
    run()
    newer = type("Package", (), {"name": "engine", "version": "2"})
    monkeypatch.setattr(disk_cache, "distributions", lambda: [newer])
    assert run() == (0, len(PAY) + 5)


def test_the_cache_is_private_and_survives_damage(run, tmp_path):
    run()
    (folder,) = (tmp_path / "kept").iterdir()
    assert folder.stat().st_mode & 0o077 == 0
    for file in folder.glob("*.npy"):
        file.write_bytes(file.read_bytes()[:-9])
    assert run() == (0, len(PAY) + 5)


def test_the_cache_is_emptied_when_a_spot_check_fails(tmp_path, monkeypatch, capsys):
    def net(frame):
        import os

        return float(os.environ["KEPT_SHARE"]) * frame["earnings"]

    for share in (0.7, 0.6):
        monkeypatch.setenv("KEPT_SHARE", str(share))
        assert owed(system(net, tmp_path, cache="kept"), PAY) == pytest.approx((1 - share) * PAY)
    assert "its cache is emptied" in capsys.readouterr().err


def test_a_copy_sent_to_a_worker_writes_nothing(tmp_path):
    tax = system(lambda frame: frame["earnings"], tmp_path, cache="kept")
    copy = cloudpickle.loads(cloudpickle.dumps(tax))
    assert copy.net_income(households(PAY)) == pytest.approx(PAY)
    assert not (tmp_path / "kept").exists()


def test_a_cache_that_could_not_be_trusted_is_refused(tmp_path):
    lock = threading.Lock()
    with pytest.raises(InputError, match="would go unnoticed"):
        system(lambda frame: lock and frame["earnings"], tmp_path, cache="kept")
    with pytest.raises(InputError, match="of an engine or a function"):
        system("us_1975", cache="kept")
