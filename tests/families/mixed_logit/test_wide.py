"""Data with a row for each choice."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from inside import prepared
from logits import TASTES, logit, trips
from support import call, simulate_at, write_toml

from bayeswork import InputError, load_fit, load_study

NAMES = list("abcde")
WIDE = {"alternatives": NAMES, "chosen": "mode"}


def widened(pattern="{}.{}", names=NAMES):
    long = trips()
    picks = long.query("chosen == 1").set_index(["id", "task"])
    table = long.pivot(index=["id", "task"], columns="alt")[["price", "time", "comfort", "open"]]
    table = table.fillna({("open", name): 0 for name in NAMES})
    renamed = dict(zip(NAMES, names, strict=True))
    table.columns = [pattern.format(attribute, renamed[name]) for attribute, name in table]
    return table.assign(mode=picks["alt"].map(renamed), old=picks["old"]).reset_index()


def wide(**changes):
    return logit(data=WIDE).replace(**changes)


@pytest.mark.parametrize(
    ("frame", "data"),
    [
        (widened(), {}),
        (widened("{}_{}").sample(frac=1, random_state=0), {}),
        (widened("{1}_{0}").rename(columns=str.upper), {"situation": None}),
        (widened("{}{}", range(1, 6)), {"alternatives": [5, 4, 3, 2, 1]}),
        (
            widened("{}{}", range(1, 6)).assign(mode=lambda f: "mode" + f["mode"].astype(str)),
            {"alternatives": [1, 2, 3, 4, 5]},
        ),
        (
            widened().assign(mode=lambda f: f["mode"].map(NAMES.index)),
            {"alternatives": {name: k for k, name in enumerate(NAMES)}},
        ),
        (pd.get_dummies(widened(), columns=["mode"]), {}),
    ],
)
def test_wide_files_give_the_sample_of_the_long_one(frame, data, tmp_path):
    frame.to_csv(file := tmp_path / "wide.csv", index=False, float_format="%.17g")
    found, expected = prepared(wide(data={**data, "file": file}), None), prepared(logit(), trips())
    assert found.choice_sets.attributes == pytest.approx(expected.choice_sets.attributes, rel=1e-14)
    assert np.array_equal(found.situations.person, expected.situations.person)
    assert np.array_equal(*(s.situations.chosen[s.order] for s in (found, expected)))
    assert found.rows.audit.rows_read == found.rows.audit.rows_used == len(frame)


def test_effects_are_those_of_the_long_form():
    keys = {"report": {"by": ["old"]}}
    reforms = [
        {"name": "dear", "attributes": {"price": "2 * price"}, "where": "alt == 'b' and old == 1"},
        {"name": "shut", "available": "open == 1 and alt != 'c'"},
    ]
    samples = prepared(wide(**keys), widened()), prepared(logit(**keys), trips())
    found, expected = (simulate_at(s, TASTES, *reforms, assess=True) for s in samples)
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other)


def test_the_audit_speaks_of_the_users_rows_and_columns():
    frame = widened()
    frame.loc[[4, 9], "time.a"], frame.loc[6, "mode"] = np.nan, None
    audit = wide(data={"keep": "id < 39"}).check(frame)
    assert audit.left_out == {
        'data.keep "id < 39" is false': list(frame.index[frame["id"] == 39]),
        "'time.a' is missing": [4, 9],
        "the choice is missing": [6],
    }


def test_keep_may_remove_an_alternative():
    frame = widened()
    audit = wide(data={"keep": "alt != 'e'"}).check(frame)
    assert audit.left_out == {
        "data.keep rejects its choice": list(frame.index[frame["mode"] == "e"])
    }
    assert "Some alternatives are left out" in str(audit)


def with_cell(column, value):
    frame = widened().astype({column: object})
    frame.loc[4, column] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (with_cell("price.a", "free"), r"'price.a' is mostly numbers.*row 4 "),
        (with_cell("mode", "z"), r"none of a, b, c, d, e in data row 4 \('z'\)"),
        (with_cell("open.b", 2), r'"open.b" is neither 0 nor 1 in data row 4 \(2\)'),
        (with_cell(f"open.{widened()['mode'][4]}", 0), "not available in data row 4 of"),
        (widened().drop(columns="time.b"), r"no time for b.*where\(alt in \['b'\], 0, time\)"),
        (widened().drop(columns="open.a"), r"no open for a.*where\(alt in \['a'\], 1, open\)"),
        (widened().assign(time_b=1), "time.b, time_b could each be"),
        (widened().assign(time=1), "'time' could be the column of that name"),
        (widened().iloc[[0, 1, 2, 2]], "A situation is repeated in data row 2 of"),
        (trips(), "remove data.alternatives"),
    ],
)
def test_mistakes_are_refused(frame, message):
    with pytest.raises(InputError, match=message):
        wide().check(frame)


def test_the_remedy_for_an_absent_column_works():
    terms = {"terms": "price + time + where(alt in ['b'], 0, comfort)"}
    assert not wide(utility=terms).check(widened().drop(columns="comfort.b")).left_out


def test_synth_writes_the_long_forms_choices_in_wide_form():
    synth = {"parameters": TASTES}
    long, drawn = logit(synth=synth).synth(trips()), wide(synth=synth).synth(widened())
    assert list(drawn["mode"]) == list(long.query("chosen == 1")["alt"])
    assert set(drawn) == {*widened(), "synthetic"} - {"old"}
    dummies = wide(synth=synth).synth(pd.get_dummies(widened(), columns=["mode"]))
    assert (dummies["mode_b"] == (drawn["mode"] == "b")).all()
    assert wide(synth=synth).synth(widened(), people=7)["id"].nunique() == 7


@pytest.mark.parametrize("keys", [{}, {"person": "id"}, {"situation": "task"}])
def test_synth_draws_wide_data_from_nothing(keys):
    synth = {"people": 30, "columns": {"age": "uniform(2, 6)"}, "parameters": {"taste[price]": -1}}
    synth |= {"by_alternative": {"price": "age * (1 + (alternative == 'car'))"}}
    data = {"alternatives": ["bus", "car"], "chosen": "mode", **keys}
    values = {"model": "mixed_logit", "data": data, "utility": {"terms": "price"}, "synth": synth}
    drawn = load_study(values).synth()
    assert set(drawn) == {*keys.values(), "age", "price.bus", "price.car", "mode", "synthetic"}
    assert (drawn["price.car"] == 2 * drawn["age"]).all()
    assert load_study(values).check().rows_used == 30


def test_a_run_reopens_reads_further_columns_and_reports_its_cautions(tmp_path, capsys):
    frame = widened().assign(**{f"toll.{name}": 0.0 for name in NAMES})
    frame.loc[0, "comfort.a"] = 999
    frame.to_csv(tmp_path / "wide.csv", index=False)
    study = wide(data={"file": "wide.csv"}, utility={"random": None}, report={"draws": 10})
    path = write_toml(tmp_path / "study.toml", study._definition.spec.stated())
    call("run", path, "--out", tmp_path / "run", "--draws", 30, "--tune", 30, "--chains", 1)
    assert "Caution: Column 'comfort' seems to hold a code" in capsys.readouterr().err
    assert (
        "seems to hold a code" in (tmp_path / "run/report.html").read_text().split("Estimates")[0]
    )
    effects = load_fit(tmp_path / "run").simulate(attributes={"price": "price + toll"})
    assert (effects["change"] == 0).all()
    frame.assign(**{"time.b": 1}).to_csv(tmp_path / "wide.csv", index=False)
    with pytest.raises(InputError, match="not those that"):
        load_fit(tmp_path / "run").simulate(attributes={"price": "2 * price"})


def test_many_numbered_alternatives():
    rng, numbers = np.random.default_rng(0), list(range(1, 13))
    frame = pd.DataFrame(rng.random((40, 12)), columns=[f"price{k}" for k in numbers])
    frame = frame.assign(mode=rng.choice(numbers, 40), id=np.arange(40) // 2)
    data = {"alternatives": numbers, "situation": None, "available": None}
    sample = prepared(wide(data=data, utility={"terms": "price", "random": None}), frame)
    assert np.array_equal(
        sample.choice_sets.attributes.ravel(), frame.iloc[:, :12].to_numpy().ravel()
    )
    rows = sample.rows
    assert {name: rows.original.columns[k] for name, k in rows.used.items()} == {
        n: n for n in frame
    }


def test_an_error_cell_in_an_attribute(tmp_path):
    with_cell("time.a", "#REF!").to_csv(file := tmp_path / "wide.csv", index=False)
    with pytest.raises(InputError, match=r"'time\.a' has a spreadsheet's error in data row 5 "):
        wide(data={"file": file}).check()
    audit = wide(data={"file": file, "missing": ["#REF!"]}).check()
    assert audit.left_out == {"'time.a' is missing": [5]}


@pytest.mark.parametrize("name", ["time.a", "time"])
def test_a_labelled_code_in_an_attribute(tmp_path, name):
    frame, file = with_cell("time.a", -9).astype({"time.a": float}), tmp_path / "wide.sav"
    pyreadstat.write_sav(frame, file, variable_value_labels={"time.a": {-9: "Refused"}})
    with pytest.raises(InputError, match=r"'time\.a' has -9 .* row 5 .*\"time\.a\" = \[-9\]"):
        wide(data={"file": file}).check()
    audit = wide(data={"file": file, "missing": {name: [-9]}}).check()
    assert audit.left_out == {"'time.a' is missing": [5]}
