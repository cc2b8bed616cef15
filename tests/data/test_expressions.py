"""Expressions and formulas: what they mean, and what they may not do."""

import numpy as np
import pandas as pd
import pytest

from bayeswork import InputError
from bayeswork.data.formulas import Formula
from bayeswork.data.rows import Rows

NAN = np.nan


@pytest.fixture
def rows():
    frame = {
        "x": [1, 2, NAN, 4, 5, 7],
        "Hours worked ": [0, 10, 0, 30, 5, 5],
        "region": ["n", "s", "n", None, "w", "s"],
        "member": ["yes", "No", "TRUE", ".", "no", "no"],
        "code": ["1", "2", "2", "1", "1", "2"],
    }
    return Rows(pd.DataFrame(frame), "test")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * x ** 2 - 1", [1, 7, NAN, 31]),
        ("1 < x <= 2", [0, 1, NAN, 0]),
        ("hours worked", [0, 10, 0, 30]),
        ("`hours worked` == 0 or x > 3", [1, 0, 1, 1]),
        ("`hours worked` > 0 and x > 3", [0, 0, 0, 1]),
        ("not missing(region)", [1, 1, 1, 0]),
        ("region in ['n', 'w']", [1, 0, 1, NAN]),
        ("member", [1, 0, 1, NAN]),
        ("member == 'yes'", [1, 0, 1, NAN]),
        ("(code == '1') + (code == 1)", [2, 0, 0, 2]),
        ("where(x > 1, log(x - 1), -1)", [-1, 0, NAN, np.log(3)]),
        ("clip(x, 2, 3) + min(x, 2)", [3, 4, NAN, 5]),
    ],
)
def test_values(rows, text, expected):
    assert rows.evaluate(text, "key")[:4] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("read", [Rows.evaluate, lambda r, t, k: Formula(t, k).design(r)])
@pytest.mark.parametrize(
    "text",
    [
        "__import__('pathlib').Path('{marker}').touch()",
        "open('{marker}', 'w')",
        "I(x.to_csv('{marker}'))",
        "I(x.__class__)",
        "I([k for k in x])",
        "I((lambda: 1)())",
        "I(x[0])",
    ],
)
def test_no_code_runs(rows, tmp_path, read, text):
    with pytest.raises(InputError):
        read(rows, text.format(marker=(tmp_path / "ran").as_posix()), "key")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x ^ 2", r"with \*\*"),
        ("x > 1 & x < 3", "'and' or 'or'"),
        ("x = 1", "compare with =="),
        ("ln(x)", "unknown function"),
        ("regoin", "Did you mean 'region'"),
        ("region + 1", r"should hold numbers.*rows 0 \('n'\)"),
        ("min(log(x - 2), 1)", "undefined in data rows 0, 1"),
        ("9 ** 9 ** 9", "infinite"),
        ("region != 'N'", "never that. Did you mean 'n'"),
    ],
)
def test_mistakes_get_a_remedy(rows, text, message):
    with pytest.raises(InputError, match=message):
        rows.evaluate(text, "key")


def test_a_formula_codes_categories_and_interactions(rows):
    formula = Formula("region + x:C(code) + I(x**2)", "key")
    formula.require(rows)
    design = pd.DataFrame(formula.design(rows).matrix, columns=formula.design(rows).names)
    assert rows.audit.left_out == {"column 'region' is missing": [3], "column 'x' is missing": [2]}
    assert design["region[T.s]"].tolist() == [0, 1, 0, 1]
    assert design["x:C(code)[2]"].tolist() == [0, 2, 0, 7]
    assert design["I(x ** 2)"].tolist() == [1, 4, 25, 49]


@pytest.mark.parametrize(
    "text",
    ["x + x**2", "x^2", "log(x)**2", "x*x", "x:x", "x - 40", "x / y", "2 * x", "y ~ x", "x +"],
)
def test_a_formula_that_would_mislead_is_refused(text):
    with pytest.raises(InputError):
        Formula(text, "key")


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("(a + b + c)**2", 7),
        ("log(a) * log(b)", 4),
        ("a + I(a * a / 2) - 1", 2),
        ("0", 0),
        ("~ `a`", 2),
    ],
)
def test_sound_formulas_pass(text, terms):
    frame = pd.DataFrame(np.random.default_rng(0).random((20, 3)), columns=list("abc"))
    assert len(Formula(text, "key").design(Rows(frame, "test")).names) == terms
