"""Runs that are stopped, short of space, on other cores or on a scheduler's workers."""

import errno
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import chdir
from functools import cache

import pandas as pd
import pytest
from browser import CHROMIUM, faults
from cliffs import Cliff
from support import call, write_toml
from surface import RELEASED, outputs
from threadpoolctl import threadpool_limits

import bayeswork
from bayeswork import load_fit
from bayeswork.core.spec import Sampler
from bayeswork.workflow.cross_validate import cross_validate, scoring_of
from models import COUPLES_IF_LONG, NAMES, model

HOSTILE = "=1+1 <script>"


@pytest.fixture(scope="module", autouse=True)
def blas_on_two_threads():
    """Undoes conftest.py, so that it is the package that keeps the digits the same."""
    with threadpool_limits(2):
        yield


@cache
def local(name):
    return grouped(name).fit(model(name).frame)


def grouped(name):
    """With a group of a few people, and a label that must stay text."""
    few = {"job_choice": "income < 7000", "couples": "income < 2900"}.get(name, "id < 4")
    return model(name).asking(report={"groups": {"the few": few, HOSTILE: f"not {few}"}})


def assert_same(one, other):
    assert one.trace["posterior"].to_dataset().equals(other.trace["posterior"].to_dataset())
    assert one.tables.keys() == other.tables.keys()
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True, obj=name)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", COUPLES_IF_LONG)
def test_the_number_of_cores_changes_no_digit(name, monkeypatch):
    expected = local(name)
    expected.tables  # noqa: B018
    for count in (1, 7):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _, n=count: range(n), raising=False)
        assert_same(grouped(name).fit(model(name).frame), expected)


@pytest.mark.parametrize("name", NAMES)
def test_a_report_hides_small_groups_and_keeps_labels_as_text(name, tmp_path):
    fit = load_fit(local(name).save(tmp_path / "run"))
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "the few" in set(fit.effects["group"])
    assert not re.search(r">\s*the few\s*<", page, re.IGNORECASE)
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert f"'{HOSTILE}" in (tmp_path / "run" / "effects.csv").read_text()
    book = pd.read_excel(fit.export(tmp_path / "t.xlsx"), "effects", engine="calamine")
    assert set(fit.effects["group"]) - set(book["group"]) >= {"the few"}
    assert not [path for path in contents(tmp_path) if path.suffix in (".pkl", ".pickle", ".npz")]


@pytest.mark.parametrize("name", NAMES)
def test_loo_works_with_short_histories_and_unequal_choices(name):
    found = local(name).loo(folds=0)
    assert found.pointwise["elpd"].notna().all()
    assert found.se > 0


@pytest.mark.parametrize("name", NAMES)
def test_the_released_columns_and_outcomes(name):
    assert outputs(local(name)) == RELEASED["outputs"][name]


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on the path")
def test_a_report_in_a_browser(tmp_path):
    for width, found in faults(local("job_choice").report(tmp_path / "report.html")).items():
        assert not found, width


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A project with one run that nothing disturbed."""
    case, folder = model("job_choice"), tmp_path_factory.mktemp("project")
    case.frame.to_csv(folder / "people.csv", index=False)
    sampler = {"chains": 4, "draws": 1000, "tune": 150}
    study = case.asking(case.no_reform, data={"file": "people.csv"}, sampler=sampler)
    study = study.replace(utility={"consumption_exponent": 0.5, "leisure_exponent": -1})
    write_toml(folder / "s.toml", study._definition.spec.stated())
    with chdir(folder):
        assert call("run", "s.toml") == 0
    return folder


@pytest.fixture
def project(finished, tmp_path, monkeypatch, undrawn):
    """The same project before any run."""
    shutil.copytree(finished, tmp_path, ignore=shutil.ignore_patterns("runs"), dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
@pytest.mark.parametrize("how", ["SIGKILL", pytest.param("SIGINT", marks=pytest.mark.slow)])
def test_a_stopped_run_resumes_to_the_same_result(project, finished, how, capsys):
    shutil.copytree(finished / "runs", project / "runs")
    earlier, stopped = contents(project / "runs" / "s"), project / "runs" / "s-2"
    # Children of a background job would otherwise inherit its deafness to Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen([sys.executable, "-m", "bayeswork", "run", "s.toml"])
    signal.signal(signal.SIGINT, before)
    os.sched_setaffinity(process.pid, [min(os.sched_getaffinity(0))])
    while not list(stopped.rglob("*.npz")) and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(getattr(signal, how))
    assert process.wait() != 0
    assert call("report", stopped) == 2
    assert call("run", "s.toml") == 0
    assert re.search("Resuming with [123] of 4 chains", capsys.readouterr().err)
    assert_same(load_fit(stopped), load_fit(project / "runs" / "s"))
    assert contents(project / "runs" / "s") == earlier
    assert not (stopped / "unfinished").exists()


@pytest.mark.parametrize(("file", "words"), [("posterior.nc", "Resuming"), ("report", "finished")])
def test_a_full_disk_is_told_and_costs_no_refit(project, monkeypatch, capsys, file, words):
    sync = os.fsync

    def full(stream):
        if file in str(getattr(stream, "name", "")):
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(stream)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert call("run", "s.toml", "--out", "run") == 2
    assert "the disk is full" in capsys.readouterr().err
    assert not list(project.rglob("*.partial"))
    assert call("run", "s.toml", "--out", "run") == 0
    assert words in capsys.readouterr().err


@pytest.fixture(scope="module")
def workers():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        yield cluster


@pytest.mark.slow
def test_a_worker_may_die_part_way(workers, project, finished):
    killed = []

    def kill_a_busy_one():
        while not list(project.rglob("*.npz")):
            time.sleep(0.01)
        busy = next(w for w in list(workers.scheduler.workers.values()) if w.processing)
        os.kill(busy.pid, signal.SIGKILL)
        killed.append(busy.pid)

    threading.Thread(target=kill_a_busy_one, daemon=True).start()
    (project / "t.toml").write_text((project / "s.toml").read_text())
    assert call("run", "s.toml", "t.toml", "--scheduler", workers.scheduler_address) == 0
    assert killed
    for name in "st":
        assert_same(load_fit(project / "runs" / name), load_fit(finished / "runs" / "s"))


@pytest.mark.parametrize("name", COUPLES_IF_LONG)
def test_workers_give_the_numbers_of_a_local_run(workers, name):
    expected = local(name)
    expected.tables  # noqa: B018
    with bayeswork.scheduler(workers.scheduler_address):
        assert_same(grouped(name).fit(model(name).frame), expected)


def test_workers_discard_the_attempts_of_a_local_run(workers):
    settings = Sampler(draws=300, tune=50, chains=2)
    expected = Cliff(2).draw(settings)
    with bayeswork.scheduler(workers.scheduler_address):
        found = Cliff(2).draw(settings)
    assert expected.discarded
    assert found.discarded == expected.discarded
    assert found.trace.equals(expected.trace)


def test_refits_go_to_the_workers_too(workers):
    fit = local("persistence")
    expected = cross_validate(fit._fitted, scoring_of(fit._fitted), 120, 2, limit=0.2)
    with bayeswork.scheduler(workers.scheduler_address):
        found = cross_validate(fit._fitted, scoring_of(fit._fitted), 120, 2, limit=0.2)
    assert found.pointwise["refitted"].sum() > 1
    assert found.pointwise.equals(expected.pointwise)
