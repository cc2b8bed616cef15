"""Every public name is documented, and its example runs as written."""

import doctest
import inspect

import pandas as pd
import pytest

import bayeswork


def documented():
    for name in bayeswork.__all__:
        yield name, (thing := getattr(bayeswork, name))
        for key, member in vars(thing).items() if inspect.isclass(thing) else ():
            if not key.startswith("_") and (callable(member) or isinstance(member, property)):
                yield f"{name}.{key}", member


NAMES = dict(documented())


@pytest.fixture(scope="module")
def given():
    """What the examples take as given; the page of the API says so."""
    study = bayeswork.load_study("mroz-two-step")
    study = study.replace(scenario=[{"name": "less", "wages": 0.9}], report={"draws": 40})
    plain = study.replace(opportunities={"peaks": None})
    fit, other_fit = (own.fit(draws=100, chains=2) for own in (study, plain))
    comparison = bayeswork.compare({"peak": fit, "no peak": other_fit}, draws=200, folds=0)
    made = {"study": study, "fit": fit, "other_fit": other_fit, "comparison": comparison}
    ages = {"younger": "age < 45", "older": "age >= 45"}
    parts = {n: fit.on_population("wooldridge:mroz", data={"keep": r}) for n, r in ages.items()}
    made["costing"] = bayeswork.combine(parts, {"name": "flat", "tax": {"flat": 0.2}})
    return {"bayeswork": bayeswork, "pd": pd, **made}


@pytest.mark.parametrize("name", NAMES)
def test_parameters_and_result_are_described(name):
    thing, text = NAMES[name], inspect.getdoc(NAMES[name])
    if inspect.isclass(thing):
        described = [key for key in getattr(thing, "__dataclass_fields__", ()) if key[0] != "_"]
    else:
        assert "Returns:" in text
        arguments = [] if isinstance(thing, property) else inspect.signature(thing).parameters
        described = [argument for argument in arguments if argument != "self"]
    assert [key for key in described if f"{key}: " not in text] == []


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(NAMES[name]), given, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted > 0
    assert failed == 0
