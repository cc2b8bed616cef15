"""Files as people save them."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from support import people, study

from bayeswork import InputError
from bayeswork.data.files import read_table, write_table

FRAME = people(40, sectors=2).replace({"sector": {"a": "Tromsø"}})
CLEAN = FRAME.to_csv(index=False)
EUROPEAN = FRAME.to_csv(index=False, sep=";", decimal=",")
FORMS = {
    "byte order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": FRAME.to_csv(index=False, sep="\t").encode("utf-16"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": EUROPEAN.encode(),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=",").encode(),
    "separator hint": f"sep=;\n{EUROPEAN}".encode(),
    "title": f"Survey, 2020\n\n{CLEAN}".encode(),
    "padded title": f"Survey;;;;;;;;\n{EUROPEAN}".encode(),
    "empty rows": CLEAN.replace("\n", "\n,,,,,,,,\n\n").encode(),
    "odd names": FRAME.rename(columns=lambda name: f" {name.upper()} ").to_csv().encode(),
    "dots": FRAME.to_csv(index=False, na_rep=".").encode(),
    "NA": FRAME.to_csv(index=False, na_rep="NA").encode(),
}


def fingerprint(source):
    model = study(data={"sector": "sector"})
    if isinstance(source, pd.DataFrame):
        rows = prepared(model, source).rows
    else:
        rows = prepared(model.replace(data={"file": source}), None).rows
    return rows.fingerprint(rows.used)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_csv_reads_the_same(tmp_path, form):
    (tmp_path / "data.csv").write_bytes(FORMS[form])
    assert fingerprint(tmp_path / "data.csv") == fingerprint(FRAME)


def test_parquet_and_stata_read_the_same(tmp_path):
    FRAME.to_parquet(tmp_path / "data.parquet")
    FRAME.to_stata(tmp_path / "data.dta", version=118, value_labels={"kids": {0: "none"}})
    assert fingerprint(tmp_path / "data.parquet") == fingerprint(FRAME)
    assert fingerprint(tmp_path / "data.dta") == fingerprint(FRAME)


def test_the_fingerprint_ignores_order_but_not_values():
    assert fingerprint(FRAME[::-1]) == fingerprint(FRAME)
    assert fingerprint(FRAME.assign(income=FRAME["income"] + (FRAME.index == 3))) != fingerprint(
        FRAME
    )


def with_income(values, **options):
    return FRAME.assign(income=values).to_csv(index=False, **options).encode()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "no data rows"),
        ("a.csv", CLEAN.splitlines()[0].encode(), "no data rows"),
        ("a.csv", (CLEAN + "Total,3\n").encode(), "cells in data rows 41"),
        ("a.csv", CLEAN.replace("offer", "income", 1).encode(), "2 columns are called 'income'"),
        ("a.csv", with_income("12,500"), "'income' should hold numbers"),
        ("a.csv", with_income("12.500", sep=";", decimal=","), "thousands or decimals"),
        ("a.csv", bytes(range(256)), "known encoding"),
        ("a.xlsx", b"PK\3\4", "Cannot read"),
        ("a.sav", b"junk", "Cannot read"),
        ("a.sas7bdat", b"junk", "Cannot read"),
        ("a.rds", b"junk", "Cannot read"),
        ("a.pkl", b"junk", "Save it as CSV"),
        ("a.csv", (CLEAN + "Total,1,1,1,1,800,1,1,a\n").encode(), "labelled 'Total'"),
        ("a.csv", CLEAN.replace("income", "incom", 1).encode(), "Did you mean 'incom'"),
        ("a.parquet", b"junk", "Cannot read"),
    ],
)
def test_an_unreadable_or_ambiguous_file_is_refused(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        fingerprint(tmp_path / name)


def test_labels_cannot_become_spreadsheet_formulas(tmp_path):
    table = pd.DataFrame({"label": ["=1+1", "-5% wages", "'q", "NA", "1"], "x": -np.pi})
    write_table(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[1].startswith("'=1+1,-3.14")
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.csv", ["label"]), table)


def test_a_guessed_encoding_gets_a_note(tmp_path):
    (tmp_path / "data.csv").write_bytes(FORMS["windows"])
    assert "read as Windows-1252" in str(study(data={"file": tmp_path / "data.csv"}).check())
