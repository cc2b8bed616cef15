"""The same data in every format, with labels, sheets and limits."""

import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import spells
from hypothesis import given, settings
from hypothesis import strategies as st
from inside import prepared, rows_of
from support import EXAMPLES, call, people, study, write_toml

from bayeswork import InputError, load_study
from bayeswork.data import files
from bayeswork.data.files import read_data
from bayeswork.data.glossary import Glossary
from models import model


def untidy(frame, path):
    text = frame.rename(columns=lambda name: f" {name.upper()}").to_csv(
        index=False, sep=";", decimal=",", na_rep=".", lineterminator="\r\n"
    )
    path.write_bytes(f"Extract of 2020\r\n\r\n{text};;\r\n".encode("utf-16"))


def titled(frame, path):
    with pd.ExcelWriter(path, engine="xlsxwriter") as book:
        pd.DataFrame({"About": ["An extract"]}).to_excel(book, sheet_name="About", index=False)
        frame.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        book.sheets["Data"].write(0, 1, "Extract of 2020")


WRITERS = {
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-8-sig"),
    "txt": untidy,
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "xlsx": titled,
}
SMALL = ["mroz", "mroz-two-step", "injury", "nurse-transitions", "nurse-transitions-near"]


def saved(frame, folder, suffix):
    WRITERS[suffix](frame, folder / f"data.{suffix}")
    return folder / f"data.{suffix}"


def as_read(model, path):
    sample = prepared(model.replace(data={"file": path}), None)
    return sample.rows.fingerprint(sample.rows.used), sample.parameters, sample.signature()


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n in SMALL else pytest.mark.long) for n in EXAMPLES]
)
def test_an_example_is_the_same_in_every_format(name, tmp_path):
    example = load_study(name)
    frame = rows_of(example, None).original.drop(columns="synthetic", errors="ignore")
    frame.to_csv(tmp_path / "clean.csv", index=False, float_format="%.14g")  # as Excel keeps
    frame, expected = (
        pd.read_csv(tmp_path / "clean.csv"),
        as_read(example, tmp_path / "clean.csv"),
    )
    for suffix in WRITERS:
        assert as_read(example, saved(frame, tmp_path, suffix)) == expected, suffix


def test_the_mode_is_the_same_in_every_format(tmp_path):
    case = model("multistate")
    frame = case.frame.round(6)
    expected = case.study.mode(frame).parameters
    for suffix in WRITERS:
        found = case.study.replace(data={"file": saved(frame, tmp_path, suffix)}).mode()
        pd.testing.assert_frame_equal(found.parameters, expected)


NUMBERS = st.one_of(st.integers(-(10**12), 10**12).map(lambda n: n / 100), st.just(np.nan))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(NUMBERS, st.text("abø;,\"'=< ", max_size=6)), min_size=1, max_size=8),
    st.sampled_from(list(WRITERS)),
)
def test_any_table_comes_back(tmp_path_factory, rows, suffix):
    frame = pd.DataFrame([(x, f"q{text}q", 0.25) for x, text in rows], columns=["x", "text", "y"])
    found = read_data(str(saved(frame, tmp_path_factory.mktemp("t"), suffix)), files.Path())
    found = found.rename(columns=str.lower)
    np.testing.assert_array_equal(found["x"].astype(float), frame["x"])
    assert found["text"].tolist() == frame["text"].tolist()


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.binary(max_size=60) | st.text('a1,;.\n\r"\t ').map(str.encode),
    st.sampled_from(list(WRITERS)),
)
def test_any_bytes_give_a_table_or_a_message(tmp_path_factory, content, suffix):
    folder = tmp_path_factory.mktemp("t")
    (folder / f"a.{suffix}").write_bytes(content)
    try:
        assert len(read_data(f"a.{suffix}", folder))
    except InputError as error:
        assert f"a.{suffix}" in str(error)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["1,234,567", "1,234", "12"], [1234567, 1234, 12]),
        (["1,234.5", "1,234", "0.5"], [1234.5, 1234, 0.5]),
        (["1.234,5", "1.234", "0,5"], [1234.5, 1234, 0.5]),
        (["1 234,5", "\N{MINUS SIGN}12\N{NO-BREAK SPACE}000", "0,5"], [1234.5, -12000, 0.5]),
        (["1'234.5", "7", "0.5"], [1234.5, 7, 0.5]),
        (["1_2", "3_4", "12"], ["1_2", "3_4", "12"]),
    ],
)
def test_separators_are_read_where_a_column_proves_them(tmp_path, written, meant):
    pd.DataFrame({"id": [1, 2, 3], "x": written}).to_csv(tmp_path / "a.tsv", sep="\t", index=False)
    assert read_data("a.tsv", tmp_path)["x"].tolist() == meant


@pytest.mark.parametrize("suffix", WRITERS)
def test_only_the_columns_that_a_study_names_are_read(tmp_path, suffix):
    write_toml(tmp_path / "tax.toml", {"benefits": {"aid": {"amount": 1, "when": "age > 50"}}})
    keys = {"data": {"file": saved(people(40).assign(secret=1), tmp_path, suffix)}}
    rows = prepared(study(**keys, tax={"system": tmp_path / "tax.toml"}), None).rows
    assert {"offer", "secret"} <= {name.lower() for name in rows.unread}
    assert "age" in rows.used


@pytest.mark.parametrize("version", [114, 118])
def test_stata_numbers_stay_numbers_and_labels_reach_the_report(tmp_path, version):
    frame, path = people(60), tmp_path / "a.dta"
    frame.loc[0, "income"] = 123456.0
    frame.to_stata(
        path,
        version=version,
        variable_labels={"kids": "Barn i Tromsø"},
        value_labels={"kids": {0: "ingen", 2: "flere", 3: "flere"}},
    )
    extended_missing = np.array(0x7FE0010000000000).tobytes()  # .a
    path.write_bytes(path.read_bytes().replace(np.array(123456.0).tobytes(), extended_missing))
    rows = prepared(study(data={"file": path}), None).rows
    assert rows.audit.left_out == {"column 'income' is missing": [1]}
    assert rows.column("kids", "").tolist() == frame["kids"][1:].tolist()
    assert Glossary.of(rows, {}).term("C(kids)[T.0]") == "Barn i Tromsø: ingen"


def test_spss_user_missing_codes_are_missing(tmp_path):
    frame = people(60).assign(kids=lambda f: f["kids"].mask(f.index == 2, 99))
    pyreadstat.write_sav(frame, tmp_path / "a.sav", missing_ranges={"kids": [99]})
    left_out = study(data={"file": tmp_path / "a.sav"}).check().left_out
    assert left_out == {"column 'kids' is missing": [3]}


def test_codes_stay_unless_the_study_names_a_label(tmp_path):
    frame = people(80, sectors=2).astype({"sector": "category"})
    frame.to_stata(tmp_path / "a.dta")
    coded = study(data={"file": tmp_path / "a.dta", "sector": "sector"})
    assert prepared(coded, None).population.sectors == ["0", "1"]
    named = coded.replace(jobs={"sectors": ["b", "a"]})
    assert prepared(named, None).signature() == prepared(named, frame).signature()
    with pytest.raises(InputError, match="never that"):
        named.replace(data={"keep": "sector != 1"}).check()


def test_states_coded_apart_are_matched_by_label(tmp_path):
    frame = spells.histories(60, 3)
    frame.astype({"state": "category", "to": "category"}).to_stata(tmp_path / "a.dta")
    model = spells.study(data={"file": tmp_path / "a.dta"})
    assert prepared(model, None).parameters == prepared(model, frame).parameters


@pytest.mark.parametrize("suffix", ["dta", "sav", "xlsx", "parquet"])
def test_dates_are_days(tmp_path, suffix):
    frame = spells.histories(60, 3, whole=True).round(6)
    dates = {
        n: pd.Timestamp("2020-01-01") + pd.to_timedelta(frame[n], "D") for n in ("start", "stop")
    }
    model = spells.study(data={"file": saved(frame.assign(**dates), tmp_path, suffix)})
    assert prepared(model, None).signature() == prepared(model, frame).signature()


def test_like_sheets_must_be_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="xlsxwriter") as book:
        for size in (40, 50):
            people(size).to_excel(book, sheet_name=f"wave {size}", index=False)
    model = study(data={"file": tmp_path / "a.xlsx"})
    with pytest.raises(InputError, match="wave 40, wave 50"):
        model.check()
    assert model.replace(data={"sheet": "wave 50"}).check().rows_read == 50
    with pytest.raises(InputError, match="Did you mean 'wave 50'"):
        model.replace(data={"sheet": "Wave50"}).check()


def test_a_study_and_its_tax_file_may_come_from_windows(tmp_path):
    people(40).to_csv(tmp_path / "a.csv")
    values = study(data={"file": "a.csv"}, tax={"system": "tax.toml"})._definition.spec.stated()
    for name, content in {"study": values, "tax": {"extends": "us_1975"}}.items():
        path = write_toml(tmp_path / f"{name}.toml", content)
        path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    assert call("check", tmp_path) == 0


def test_limits_on_files(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as book:
        book.writestr("xl/worksheets/sheet1.xml", '<dimension ref="A1:XFD1048576"/>')
    with pytest.raises(InputError, match="reaches to cell XFD1048576"):
        read_data("a.xlsx", tmp_path)
    monkeypatch.setattr(files, "_LARGEST", 10)
    with pytest.raises(InputError, match="the limit is"):
        read_data("a.xlsx", tmp_path)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"utility": {"leisure": "*".join(f"x{k}" for k in range(40))}}, "over 2,000 terms"),
        ({"utility": {"leisure": f"({'+'.join(f'x{k}' for k in range(40))})**9"}}, "2,000 terms"),
        ({"utility": {"leisure": "C(income % 150):C(age)"}}, "the limit is 2,000"),
        ({"data": {"keep": "1 + " * 600 + "1"}}, "over 2000 characters"),
        ({"jobs": {"hours": list(range(200, 1000))}}, "at most 500"),
        ({"sampler": {"draws": 10**11}}, "GB of memory"),
    ],
)
def test_limits_on_studies(keys, words):
    with pytest.raises(InputError, match=words):
        study(**keys).check(people(400))


def test_the_limit_on_alternatives():
    case, size = model("mixed_logit"), 10_001
    frame = case.frame.iloc[[0] * size].assign(alt=range(size), chosen=np.arange(size) == 0)
    with pytest.raises(InputError, match="10,001 alternatives"):
        case.study.check(frame)
