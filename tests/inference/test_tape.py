"""The tape of a graph gives what PyMC and PyTensor give."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
import support
from graphs import agrees_with_pymc, interpreted
from inside import prepared

from bayeswork.inference.autodiff.recording import record
from bayeswork.inference.autodiff.tape import backward, forward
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
    tape, (size,) = record({x: (4,)}, [y], {})
    weights = rng.normal(size=size)
    expected = interpreted([x], [y, pytensor.grad((weights * y).sum(), x)])
    for point in rng.normal(size=(10, 4)):
        found, values = forward(*tape, point)
        both = np.append(found, backward(*tape, values, weights))
        assert both == pytest.approx(np.hstack(expected(point)), rel=1e-10, abs=1e-12)


def test_an_unknown_op_is_refused():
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
    agrees_with_pymc(graph.joint() if graph.joint else graph)


def test_a_polynomial_with_sectors_and_a_random_taste():
    utility = {"form": "polynomial", "degree": 3, "fixed_costs": "kids", "random_leisure": True}
    study = support.study(data={"sector": "sector"}, utility=utility)
    agrees_with_pymc(prepared(study, support.people(100, sectors=2)).graph())
