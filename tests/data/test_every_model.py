"""Awkward inputs that any model may meet."""

import re
from functools import cache

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from inside import prepared
from support import simulate_at

from bayeswork import InputError
from bayeswork.inference.autodiff import likelihoods
from bayeswork.inference.density import Density
from bayeswork.workflow import memory
from models import NAMES, model

SEEDED = settings(
    max_examples=12, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
LABELS = {"id": lambda x: "p" + (7919 * x % 10007).astype(str), "place": lambda x: x.str[::-1]}

pytestmark = pytest.mark.parametrize("name", NAMES)


@cache
def density(name):
    return Density(prepared(model(name).study, model(name).frame).graph())


def start(name):
    return density(name).values(density(name).start + 0.1)


def thirds(name):
    frame = model(name).frame
    return np.asarray(frame.index if name == "mixed_logit" else frame.get("id", frame.index)) % 3


def likelihood(name, frame, values=None):
    graph, values = prepared(model(name).study, frame).graph(), values or start(name)
    if graph.regrid:
        graph.regrid(values, 2)
    return sum(graph.parts(values).values())


@pytest.mark.parametrize("blank", [np.nan, ".", "NA", ""])
def test_a_missing_covariate_is_counted(name, blank):
    case = model(name)
    frame = case.frame.astype({case.covariate: object})
    row = frame.index[frame["chosen"] == 1][1] if "chosen" in frame else frame.index[1]
    frame.loc[row, case.covariate] = blank
    ((reason, rows),) = case.study.check(frame).left_out.items()
    assert case.covariate in reason
    assert row in rows
    assert np.isfinite(likelihood(name, frame))


def test_a_constant_or_collinear_term_is_refused_by_name(name):
    case = model(name)
    for values in (3, 2 * case.frame[case.covariate]):
        with pytest.raises(InputError, match="extra"):
            case.with_term("extra").check(case.frame.assign(extra=values))


@pytest.mark.parametrize("words", [("no", "yes"), ("FALSE", "TRUE")])
def test_a_dummy_may_be_words(name, words):
    case = model(name)
    flag = thirds(name)
    first, second = (
        prepared(case.with_term("flag"), case.frame.assign(flag=np.where(flag == 0, *pair[::-1])))
        for pair in (words, (0, 1))
    )
    assert first.parameters == second.parameters
    assert first.signature() == second.signature()


@pytest.mark.parametrize(
    "term", ["I(__import__('os').getcwd())", "I(open('x', 'w'))", "I(().__class__)", "{eval('1')}"]
)
def test_a_formula_runs_no_code(name, term):
    with pytest.raises(InputError, match=r"may not contain|unknown function"):
        model(name).with_term(term).check(model(name).frame)


def test_a_mistyped_key_or_column_gets_the_nearest(name):
    case = model(name)
    with pytest.raises(InputError, match="Did you mean 'keep'"):
        case.study.replace(data={"kep": "1"})
    with pytest.raises(InputError, match="Did you mean 'region'"):
        case.with_term("regoin").check(case.frame.assign(region=1))


def test_a_reform_equal_to_the_baseline_changes_nothing(name):
    case = model(name)
    found = simulate_at(prepared(case.study, case.frame), start(name), case.no_reform)
    assert (found["change"].dropna() == 0).all()
    assert found["change"].notna().mean() > 0.9


def test_a_run_beyond_the_machine_is_refused_with_its_size(name, monkeypatch):
    case = model(name)
    assert re.search(r"needs about [01]\.\d GB", str(case.study.check(case.frame)))
    monkeypatch.setattr(memory, "_LIBRARIES", 1e15)
    with pytest.raises(InputError, match="GB of memory, and this machine has"):
        case.study.check(case.frame)


@SEEDED
@given(seed=st.integers(0, 2**32), stretch=st.sampled_from([1, 3, 8]))
def test_extreme_parameters_give_finite_values_and_gradients(name, seed, stretch):
    found = density(name)
    point = found.start + stretch * np.random.default_rng(seed).uniform(-1, 1, len(found.start))
    value, gradient = found(point)
    assert np.isfinite([value, *gradient]).all()


@settings(SEEDED, max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_row_order_and_labels_do_not_matter(name, seed):
    frame = model(name).frame
    shuffled = frame.sample(frac=1, random_state=seed)
    shuffled = shuffled.assign(**{n: new(shuffled[n]) for n, new in LABELS.items() if n in frame})
    # A logit's integration points go with a person's place in the order of labels.
    slack = 0.05 if name in ("mixed_logit", "contract_choice") else 1e-8
    assert likelihood(name, shuffled) == pytest.approx(likelihood(name, frame), abs=slack)


@settings(SEEDED, max_examples=3)
@given(unit=st.sampled_from([1e-3, 12, 1e5]))
def test_a_covariates_unit_does_not_matter(name, unit):
    case = model(name)
    scaled = case.frame.assign(**{case.covariate: unit * case.frame[case.covariate]})
    other = Density(prepared(case.study, scaled).graph())
    point = other.start + 0.1
    assert other(point)[0] == pytest.approx(density(name)(point)[0], rel=1e-9)
    assert other(point)[1] == pytest.approx(density(name)(point)[1], rel=1e-6, abs=1e-6)


def test_threads_share_a_gradient_without_changing_a_digit(name, monkeypatch):
    monkeypatch.setattr(likelihoods, "_BYTES_IN_A_PART", 1000)
    graph = prepared(model(name).study, model(name).frame).graph()
    for own in (graph, graph.joint()) if graph.joint else (graph,):
        parted = Density(own)
        point = parted.start + 0.1
        alone, together = (np.hstack(parted(point, threads=t)) for t in (False, True))
        assert len(parted._kernels._parts) > 1
        assert (alone == together).all()
        with monkeypatch.context() as patch:
            patch.setattr(likelihoods, "_BYTES_IN_A_PART", 10**12)
            assert alone == pytest.approx(np.hstack(Density(own)(point)), rel=1e-9)


def test_a_category_is_the_same_as_text_or_number(name):
    case = model(name)
    kind = thirds(name)
    first, second = (
        prepared(case.with_term("C(kind)"), case.frame.assign(kind=values))
        for values in (kind.astype(float), kind.astype(int).astype(str))
    )
    assert first.parameters == second.parameters
    with pytest.raises(InputError, match="never that"):
        case.study.replace(data={"keep": "kind != '7'"}).check(case.frame.assign(kind=kind))
