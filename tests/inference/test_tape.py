"""The tape of a graph gives what PyMC and PyTensor give."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import support
from graphs import agrees_with_pymc, interpreted
from inside import prepared

from bayeswork.inference.autodiff import recording, tape
from bayeswork.inference.autodiff.compiled import CompiledGraph
from bayeswork.inference.autodiff.recording import record
from bayeswork.inference.density import Density
from models import NAMES, model

KINDS = [
    {"mean": 0.3, "sd": 0.2},
    {"lower": 0.1, "upper": 0.4},
    {"mean": 0.3, "sd": 0.2, "lower": 0.1},
    {"mean": 0.3, "sd": 0.2, "upper": 0.9},
    {"mean": 0.3, "sd": 0.2, "lower": 0.1, "upper": 0.9},
]
TABLE = np.random.default_rng(0).normal(size=(5, 4))
EXPRESSIONS = {
    "powers": lambda x: -(x**2) / pt.sqrt(1 + x**4) * pt.abs(x),
    "logs": lambda x: pt.log1p(pt.exp(x)) + pt.log(pt.erfc(x)) * pt.expm1(x),
    "bounds": lambda x: pt.sigmoid(30 * x) - pt.softplus(-800 * x) + pt.maximum(x, x[::-1]),
    "branches": lambda x: pt.where((x > 0) & (x <= 1) | pt.eq(x, 5), x, 2 * x[0]),
    "sums": lambda x: pt.stack([(TABLE * x).sum(), (TABLE * x).sum(axis=0)[1], x[:0].sum()]),
    "largest": lambda x: pt.max(pt.dot(TABLE, x[::-1] * x)) * x,
    "moves": lambda x: pt.concatenate([pt.zeros(3)[[2, 0]].set(x[[1, 3]]), [7.0], x[1:]]),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_each_step_and_its_slope(name):
    x, rng = pt.vector("x", shape=(4,)), np.random.default_rng(1)
    y = EXPRESSIONS[name](x)
    recorded = record({x: (4,)}, [y], {})
    weights = rng.normal(size=len(recorded.outputs))
    expected = interpreted([x], [y, pytensor.grad((weights * y).sum(), x)])
    for point in rng.normal(size=(10, 4)):
        found, values = recorded.forward(point)
        both = np.append(found, recorded.backward(values, weights))
        assert both == pytest.approx(np.hstack(expected(point)), rel=1e-10, abs=1e-12)


def test_an_unknown_op_is_not_recorded():
    x = pt.vector("x")
    for y in (pt.sin(x), x**x, pt.cumsum(x), x[:2].inc(x[2:]), x.astype(int)):
        with pytest.raises(NotImplementedError):
            record({x: (4,)}, [y], {})


@pytest.mark.parametrize("stated", [False, True], ids=["default", "stated"])
@pytest.mark.parametrize("name", NAMES)
def test_each_model(name, stated):
    study, frame = model(name).study, model(name).frame
    if stated:
        chosen = [parameter.name for parameter in prepared(study, frame).parameters][1:11:2]
        study = study.replace(priors=dict(zip(chosen, KINDS, strict=False)))
    graph = prepared(study, frame).graph()
    density = agrees_with_pymc(graph.joint() if graph.joint else graph)
    assert isinstance(density._program, tape.Tape)
    assert isinstance(density._reported, tape.Tape)
    assert density._others is None


def test_a_polynomial_with_sectors_and_a_random_taste():
    utility = {"form": "polynomial", "degree": 3, "fixed_costs": "kids", "random_leisure": True}
    study = support.study(data={"sector": "sector"}, utility=utility)
    agrees_with_pymc(prepared(study, support.people(100, sectors=2)).graph())


@pytest.fixture
def graph():
    """PyTensor's Python backend stands in for Numba, which would take seconds to compile."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield prepared(model("multistate").study, model("multistate").frame).graph()


ADDED = {
    "a potential": lambda m: pm.Potential("more", -(m["hazard"] ** 2)),
    "an unknown op": lambda m: pm.Potential("more", pt.sin(pt.cumsum(m["hazard"]))),
    "an observation": lambda m: pm.StudentT("more", 4, mu=m["hazard"][0], observed=[0.1, 0.3]),
    "the likelihood again": lambda m: pm.Potential("more", m["likelihood"]),
    "half of it": lambda m: pm.Potential("more", -0.5 * m["likelihood"]),
}


@pytest.mark.parametrize("name", ADDED)
def test_no_term_is_dropped(graph, name):
    before = Density(graph)
    with graph.model:
        ADDED[name](graph.model)
    after = agrees_with_pymc(graph)
    assert abs(after(after.trial)[0] - before(after.trial)[0]) > 1e-4


def test_a_hierarchy_stays_on_the_tape(graph):
    with graph.model:
        spread = pm.HalfNormal("spread", 2.0)
        pm.Normal("members", graph.model["hazard"][0], spread, shape=3)
    graph.coordinates.update(spread=["spread"], members=["a", "b", "c"])
    assert isinstance(agrees_with_pymc(graph)._program, tape.Tape)


@pytest.mark.parametrize("step", [None, tape.ADD], ids=["unknown", "misread"])
def test_a_change_in_pytensor_stops_no_fit(graph, monkeypatch, step):
    if step is None:
        monkeypatch.delitem(recording._STEPS, "Mul")
    else:
        monkeypatch.setitem(recording._STEPS, "Mul", step)
    assert isinstance(agrees_with_pymc(graph)._program, CompiledGraph)
