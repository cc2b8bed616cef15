"""Layouts of text files, large ones, archives, folders and R's files."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from registers import BY_LENGTH, DATED, DAYS, FIRST, SIX, lengths, sample, saved, totals

from bayeswork import InputError
from bayeswork.data.files import read_data
from bayeswork.data.formats import Request, cells, delimited

CLEAN = DATED.to_csv(index=False)
NUMBERED = DATED.set_axis(range(1, 7))
LAYOUTS = {
    "a column called #": DATED.to_csv(index_label="#"),
    "a header as a comment": f"# {CLEAN}",
    "a comment as wide as the table": f"# from the register, by us, in 2021\n{CLEAN}",
    "aligned": DATED.to_string(index=False),
    "spaces and a comment": "# " + DATED.to_csv(index=False, sep=" "),
    "R's row names": NUMBERED.to_csv(sep=" ", index_label=False, quoting=2),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    (tmp_path / "a.txt").write_text(LAYOUTS[layout])
    assert totals(tmp_path / "a.txt") == SIX


def test_a_gap_between_spaces_is_refused(tmp_path):
    (tmp_path / "a.txt").write_text("days x back\n1 2 1\n3   0\n4 5 1\n")
    with pytest.raises(InputError, match=r"data rows 2\..*write a missing value as NA"):
        totals(tmp_path / "a.txt", BY_LENGTH)


def pay(folder, written, sep="\t", **keys):
    lengths(pay=written).to_csv(folder / "a.txt", sep=sep, index=False)
    return sample(folder / "a.txt", BY_LENGTH, "pay", **keys).rows.column("pay", "")[:3].tolist()


@pytest.mark.parametrize("sep", "\t,;")
@pytest.mark.parametrize("mark", ".,")
def test_thousands_are_judged_by_the_column(tmp_path, sep, mark):
    assert pay(tmp_path, ["950", f"24{mark}501", f"31{mark}260"], sep) == [950, 24501, 31260]
    doubtful = ["950", f"24{mark}501", f"31{mark}262"]
    with pytest.raises(InputError, match=r"thousands or decimals.*data\.decimal"):
        pay(tmp_path, doubtful, sep)
    assert pay(tmp_path, doubtful, sep, decimal=mark) == [950, 24.501, 31.262]
    assert pay(tmp_path, doubtful, sep, decimal=".,".replace(mark, "")) == [950, 24501, 31262]


@pytest.mark.parametrize(
    "written", [["950.000", "24.501", "31.260"], ["0", "24.501", "31.260"], ["950", "1.125", "2.5"]]
)
def test_three_decimals_stay_decimals(tmp_path, written):
    assert pay(tmp_path, written) == list(map(float, written))


def test_an_archive_must_hold_one_table(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(saved(DATED, tmp_path, "dta"), "spells.dta")
    assert totals(tmp_path / "a.zip") == SIX
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("more.csv", CLEAN)
    with pytest.raises(InputError, match=r"holds spells\.dta, more\.csv"):
        totals(tmp_path / "a.zip")


def test_the_names_of_parquet_folders_are_columns(tmp_path):
    frame = lengths(muni=["0301", "1103"], year=[2019, 2020, 2021])
    frame.to_parquet(tmp_path / "parts", partition_cols=["muni", "year"])
    found = sample(tmp_path / "parts", BY_LENGTH, "muni + year")
    assert found.transitions[0].terms == ["muni[T.1103]", "year"]
    assert found.signature() == pytest.approx(sample(frame, BY_LENGTH, "muni + year").signature())


def r_object(values, **attributes):
    """In the text form of R's serialisation."""
    kind = 19 if isinstance(values, tuple) else {str: 16, int: 13, float: 14}[type(values[0])]
    parts = {
        19: lambda part: part,
        16: lambda text: f"262153\n{len(text)}\n{text}\n",
    }.get(kind, lambda number: f"{number}\n")
    tagged = "".join(
        f"1026\n1\n262153\n{len(name)}\n{name}\n"
        + (r_object(value) if isinstance(value, list) else value)
        for name, value in attributes.items()
    )
    head = f"{kind + 512 * bool(tagged) + 256 * ('class' in attributes)}\n{len(values)}\n"
    return head + "".join(map(parts, values)) + (f"{tagged}254\n" if tagged else "")


def of_class(values, *names, **attributes):
    return r_object(values, **{"class": list(names)}, **attributes)


def test_the_classes_of_r(tmp_path):
    def seconds(days):
        return [day.tz_localize("Europe/Oslo").timestamp() for day in days]

    columns = {
        "day": of_class([(day - pd.Timestamp(0)).days * 1.0 for day in FIRST], "Date"),
        "first": of_class(seconds(FIRST), "POSIXct", "POSIXt", tzone=["Europe/Oslo"]),
        "last": of_class(seconds(DATED["last"]), "POSIXct", "POSIXt", tzone=[""]),
        "days": of_class([24.0 * days for days in DAYS], "difftime", units=["hours"]),
        "back": r_object(DATED["back"].tolist()),
        "kind": of_class([1, 2, 1, 2, 1, "NA"], "factor", levels=["1", "2"]),
        "educ": of_class(
            [9.0, -9.0, 12.0, 9.0, 16.0, 9.0],
            *("haven_labelled", "vctrs_vctr", "double"),
            labels=r_object([-9.0], names=["refused"]),
        ),
    }
    names = {"names": list(columns), "row.names": list(range(1, 7))}
    table = of_class(tuple(columns.values()), "tbl_df", "tbl", "data.frame", **names)
    (path := tmp_path / "a.rds").write_text(f"A\n2\n263168\n131840\n{table}")
    assert totals(path, BY_LENGTH, keep="day == first") == SIX
    assert sample(path, BY_LENGTH, "kind").transitions[0].terms == ["kind[T.2]"]
    assert totals(path, {"start": "day", "stop": "day + days", "event": "back"}) == SIX
    with pytest.raises(InputError, match="'refused'"):
        sample(path, BY_LENGTH, "educ")


CELLS = ["1", "2.5", "", " ", "NA", "07", "a b", '"a,b"', '"a\nb"', ' "q"', '5"', '"x""y"', '""']


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), min_size=3, max_size=3) | st.just([]), max_size=8),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([1, 20, 10**6]),
)
def test_both_parsers_read_alike(tmp_path_factory, rows, end, block):
    folder, request = tmp_path_factory.mktemp("t"), Request(wanted=lambda name: name != "b")
    lines = ["a,b,c", *["1,2.5,3"] * 200, *map(",".join, rows)]
    (folder / "a.csv").write_bytes(end.join(lines).encode())
    expected = read_data("a.csv", folder, request)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells, "_SAMPLED", 200)
        patch.setattr(delimited, "_BLOCK", block)
        pd.testing.assert_frame_equal(read_data("a.csv", folder, request), expected)


def test_the_far_rows_of_a_large_file_count_as_much_as_the_first(tmp_path, monkeypatch):
    frame = pd.DataFrame({"name": "a", "x": np.arange(5000) / 8, "code": "110"})
    frame.loc[4999, "code"] = "0110"
    text, request = frame.to_csv(index=False), Request(wanted=lambda name: name != "name")
    (tmp_path / "a.csv").write_text(text)
    with monkeypatch.context() as patch:
        patch.delattr(delimited, "_records_of")  # the slow parser
        found = read_data("a.csv", tmp_path, request)
    assert found.to_dict("list") == frame[["x", "code"]].to_dict("list")
    for ending, message in {"a,1\n": "data rows 5001", "Total,1,1\n": "labelled 'Total'"}.items():
        (tmp_path / "a.csv").write_text(text + ending)
        with pytest.raises(InputError, match=message):
            read_data("a.csv", tmp_path, request)
