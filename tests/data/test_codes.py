"""Text that looks like a number or a gap, gaps that look like labels, and labels that are alike."""

import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st
from inside import prepared, rows_of
from registers import BY_LENGTH, TYPED, WRITERS, lengths, sample, saved, spell_study, totals
from support import people, study

from bayeswork import InputError
from bayeswork.data.changes import changed
from bayeswork.storage.run_folder import new_manifest
from bayeswork.workflow import provenance
from bayeswork.workflow.fitted import Fitted

BY_EXIT = {"stop": "days", "to": "next"}
ALL_DAYS = lengths()["days"].sum()


def terms(source, covariates, **keys):
    return sample(source, BY_LENGTH, covariates, **keys).transitions[0].terms


@pytest.mark.parametrize("suffix", WRITERS)
def test_codes_with_leading_zeros_are_categories(tmp_path, suffix):
    path = saved(lengths(muni=["0110", "110", "4601"]), tmp_path, suffix)
    assert terms(path, "muni") == ["muni[T.110]", "muni[T.4601]"]


@pytest.mark.parametrize("suffix", TYPED)
def test_what_the_file_types_as_text_stays_text(tmp_path, suffix):
    frame = lengths(muni=["1103", "4601"], land=["NA", "ZA", "ZA", ""], pay=["1.5", "12.25", "NA"])
    path = saved(frame, tmp_path, suffix)
    assert terms(path, "muni") == ["muni[T.4601]"]
    assert terms(path, "I(1 * muni) + pay") == ["I(1 * muni)", "pay"]
    assert terms(path, "land") == ["land[T.ZA]"]
    assert len(sample(path, BY_LENGTH, "land").rows) == 18
    with pytest.raises(InputError, match="always 'ZA'"):
        terms(path, "land", missing="NA")


@pytest.mark.parametrize(
    "codes", [["0110", "110"], ["1.1", "1.10"], ["12E3", "7"], [str(10**17), str(10**17 + 1)]]
)
def test_identifiers_stay_as_written(tmp_path, codes):
    model = spell_study(BY_LENGTH, file=saved(lengths(place=codes), tmp_path), cluster="place")
    found = prepared(model.replace(hazard={"clusters": "random"}), None)
    assert sorted(found.workplaces) == sorted(codes)


def test_codes_stay_codes_in_any_part_of_the_file(tmp_path):
    path = saved(lengths(muni=["0110", "110", "2A"]), tmp_path)
    assert terms(path, "muni", keep="muni != '2A'") == ["muni[T.110]"]


def test_codes_still_serve_as_numbers(tmp_path):
    path = saved(lengths(month=["01", "02", "10"], place=["07", "7"]), tmp_path)
    for keep in ("month == 2", "month == '02'", "1 < month < 10"):
        assert len(sample(path, BY_LENGTH, keep=keep).rows) == 8
    with pytest.raises(InputError, match="has '07' and '7'"):
        sample(path, BY_LENGTH, keep="place == 7")
    rows = sample(path, BY_LENGTH, "month").rows
    for text, label in {"2": "02", "02": "02", "10": "10"}.items():
        assert set(changed(rows, {"month": text}, "key").column("month", "", False)) == {label}


def test_a_study_or_a_tax_function_may_know_codes_as_numbers(tmp_path):
    frame = people(80, sectors=2).replace({"sector": {"a": "01", "b": "02"}}).assign(state="06")
    model = study(data={"file": saved(frame, tmp_path), "sector": "sector"})
    for sectors in (["1", "2"], ["01", "02"]):
        assert (
            prepared(model.replace(jobs={"sectors": sectors}), None).population.sectors == sectors
        )
    taxed = model.replace(tax={"system": lambda table: table["earnings"]})
    assert (rows_of(taxed, None).frame["state"] == 6).all()


@pytest.mark.parametrize("suffix", WRITERS)
@settings(max_examples=3, derandomize=True, deadline=None)
@given(st.lists(st.text("01.e-ø,\"'", min_size=1, max_size=5), min_size=1, max_size=5))
def test_any_labels_come_back(tmp_path_factory, suffix, endings):
    labels = ["007", "7", *(f"0{ending}1" for ending in endings)]
    labels += ["NA", "null", "x"] * (suffix in TYPED)
    frame = pd.DataFrame({"days": 1.5, "back": 1, "id": labels})
    path = saved(frame, tmp_path_factory.mktemp("t"), suffix)
    rows = rows_of(spell_study(BY_LENGTH, file=path, person="id"), None)
    assert rows.written("id", "data.person").tolist() == labels


@pytest.mark.parametrize("mark", [".a", ".Z", "._", "..", "#NULL!", "\\N"])
def test_the_marks_of_statistical_packages_are_missing(tmp_path, mark):
    path = saved(lengths(region=["North", mark, "South"], age=[30, 41, 52, mark]), tmp_path)
    left_out = sample(path, BY_LENGTH, "region + age").rows.audit.left_out
    assert [len(rows) for rows in left_out.values()] == [8, 4]


def workbook(frame, path):
    """With a title, and with errors as a spreadsheet stores them."""
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("About")
        sheet = book.add_worksheet("Data")
        sheet.write_row(2, 1, frame.columns)
        for (i, j), cell in np.ndenumerate(frame.to_numpy(dtype=object)):
            if str(cell).startswith("#"):
                sheet.write_formula(3 + i, 1 + j, "=1/0", None, cell)
            elif not pd.isna(cell):
                sheet.write(3 + i, 1 + j, cell)
    return path


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#N/A"])
def test_an_error_cell_is_not_censoring(tmp_path, error):
    frame = lengths(next=["work", "work", error, None])
    exported = [] if error == "#N/A" else [saved(frame, tmp_path)]  # there it is a mark of a gap
    for path in (workbook(frame, tmp_path / "a.xlsx"), *exported):
        with pytest.raises(InputError, match=r"spreadsheet's error in data rows 3 .*, 7 "):
            totals(path, BY_EXIT)
        assert totals(path, BY_EXIT, missing=[error]) == (12, ALL_DAYS)


def test_an_error_cell_in_an_open_document(tmp_path):
    def row(*cells):
        kinds = {"#REF!": "error"}
        return "".join(
            '<table:table-cell office:value-type="string" '
            f'calcext:value-type="{kinds.get(text, "string")}">'
            f"<text:p>{text}</text:p></table:table-cell>"
            for text in cells
        ).join(["<table:table-row>", "</table:table-row>"])

    spaces = {
        name: f"oasis:names:tc:opendocument:xmlns:{name}" for name in ("office", "table", "text")
    }
    spaces["calcext"] = "org:documentfoundation:names:experimental:calc:xmlns:calcext"
    declared = " ".join(f'xmlns:{name}="urn:{urn}:1.0"' for name, urn in spaces.items())
    rows = row("days", "next") + row("3", "work") + row("4", "#REF!") + row("5", "work")
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {declared}><table:table table:name='a'>{rows}"
            "</table:table></office:document-content>",
        )
    with pytest.raises(InputError, match="error in data row 2 "):
        totals(tmp_path / "a.ods", BY_EXIT)


def test_an_error_cell_that_nothing_reads_does_no_harm(tmp_path):
    frame = people(60)
    broken = frame.assign(wage=frame["wage"].astype(object).mask(frame["hours"] == 0, "#DIV/0!"))
    found = prepared(study(data={"file": workbook(broken, tmp_path / "a.xlsx")}), None)
    assert found.signature() == pytest.approx(prepared(study(), frame).signature())


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
@pytest.mark.parametrize("label", ["missing", "NIU (not in universe)", "[-9] Don't know"])
def test_a_code_labelled_as_missing_must_be_declared(tmp_path, write, label):
    path = tmp_path / f"a.{write.__name__[-3:]}"
    frame = lengths(educ=[9, 12, -9, 16], back=[1, 0, 1, 1, 1])
    write(frame, path, variable_value_labels={"educ": {-9: label, 12: "not missing a year"}})
    with pytest.raises(InputError, match=r"data\.missing = \{ educ = \[-9\] \}"):
        terms(path, "educ")
    clean = sample(frame.replace(-9, np.nan), BY_LENGTH, "educ").signature()
    for keys in ({"missing": {"educ": [-9]}}, {"missing": -9}, {"keep": "educ >= 0"}):
        assert sample(path, BY_LENGTH, "educ", **keys).signature() == clean
    assert len(sample(path, BY_LENGTH, "educ", missing={"educ": []}).rows) == 24
    assert "used as it stands" in sample(path, BY_LENGTH, "C(educ)").rows.audit.brief()


def test_missing_codes_in_a_frame():
    frame = lengths(educ=[9, 12, 99, 16])
    assert len(sample(frame, BY_LENGTH, "educ", missing={"EDUC": 99}).rows) == 18
    assert frame["educ"].notna().all()
    with pytest.raises(InputError, match="Did you mean 'educ'"):
        terms(frame, "educ", missing={"edu": 99})


@pytest.mark.parametrize("other", ["NORTH EAST", "North  East", "North-East", "North East."])
def test_near_equal_labels_are_refused_by_name(other):
    frame = lengths(region=["North East", "South", "North East", other])
    for keys in ({"covariates": "region"}, {"cluster": "region"}):
        with pytest.raises(InputError, match=r"differ only in .* rows 3 "):
            sample(frame, BY_LENGTH, **keys)
    with pytest.raises(InputError, match="is also"):
        sample(frame, BY_LENGTH, keep="region == 'North East'")
    assert len(sample(frame, BY_LENGTH, keep=f"region in {['North East', other]}").rows) == 18


def test_identifiers_may_differ_in_letter_case():
    audit = sample(lengths(id=["aB", "Ab"]), BY_LENGTH, person="id").rows.audit
    assert audit.people == 2
    assert "'Ab' and 'aB' differ only in letter case" in audit.brief()


def test_signs_keep_labels_apart():
    assert len(terms(lengths(kind=["A+", "A-", "A", "<5", ">5", "k1.1", "k11"]), "kind")) == 6


def test_a_rare_state_is_named():
    frame, keys = lengths(next=["work"], region=["n", "s"]), BY_EXIT | {"state": "state"}
    with pytest.raises(InputError, match=r"'sick' and 'sick\.' .* row 1 "):
        sample(frame.assign(state=["sick", "sick.", *["sick"] * 22]), keys, "region")
    with pytest.raises(InputError, match="In the state 'sikc', which has 1 row"):
        sample(frame.assign(state=["sick", "sikc", *["sick"] * 22]), keys, "region")


@pytest.mark.parametrize("label", ["censor", "Cens", "right-censored", "CENSORING"])
def test_censor_is_censoring(label):
    assert totals(lengths(next=["work", label]), BY_EXIT) == (12, ALL_DAYS)


@pytest.mark.parametrize(("move", "label"), [(1, 0), ("work", "ongoing"), ("work", "-")])
def test_what_may_be_censoring_is_asked_about(move, label):
    frame = lengths(next=[move, label])
    with pytest.raises(InputError, match=r"data\.censored"):
        totals(frame, BY_EXIT)
    assert totals(frame, BY_EXIT, censored=[label]) == (12, ALL_DAYS)
    assert totals(frame, BY_EXIT, censored=[]) == (24, ALL_DAYS)


@pytest.mark.parametrize("suffix", ["dta", "parquet"])
def test_a_single_precision_number_is_what_was_typed(tmp_path, suffix):
    frame = lengths(fte=[0.5, 0.8, 1.0])
    single, path = frame.astype({"fte": "float32"}), tmp_path / f"a.{suffix}"
    single.to_stata(path) if suffix == "dta" else single.to_parquet(path)
    found = sample(path, BY_LENGTH, "I(fte > 0.8)")
    assert found.signature() == sample(frame, BY_LENGTH, "I(fte > 0.8)").signature()
    widened = sample(single.astype({"fte": float}), BY_LENGTH, "fte").rows
    assert found.rows.fingerprint(["fte"]) == widened.fingerprint(["fte"])


def reopened(path, keys, covariates, fitted_to):
    """The sample of a run that has no record of its text columns."""
    model = spell_study(keys, covariates, file=path)
    manifest = new_manifest("multistate", 1, prepared(model, fitted_to))
    del manifest["text_columns"]
    manifest["file_sha256"] = provenance.file_digest(model._definition)
    record = SimpleNamespace(audit=model.check(), population=None)
    run = SimpleNamespace(manifest=manifest, record=record)
    return provenance.sample_of(Fitted(model._definition, run))


def test_an_earlier_run_keeps_its_names_for_codes(tmp_path):
    path = saved(lengths(month=["01", "02"]), tmp_path)
    found = reopened(path, BY_LENGTH, "C(month)", lengths(month=[1, 2]))
    assert found.transitions[0].terms == ["C(month)[T.2]"]


def test_an_earlier_run_on_misread_data_says_so(tmp_path):
    path = saved(lengths(place=["0110", "110", "7"]), tmp_path)
    with pytest.raises(InputError, match="has not changed, but this version"):
        reopened(path, BY_LENGTH, "C(place)", lengths(place=[110, 110, 7]))
