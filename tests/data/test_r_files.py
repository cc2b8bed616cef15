"""Files as R writes them."""

import pytest
from registers import BY_DATE, BY_LENGTH, DATED, DAYS, SIX, sample, totals

from bayeswork import InputError
from bayeswork.data.files import read_data


def text(word):
    return ["9", "-1"] if word is None else ["262153", len(word), word]


def vector(values, **attributes):
    """In the format of saveRDS(ascii = TRUE). A tuple is a list of vectors."""
    kind = 19 if isinstance(values, tuple) else {int: 13, float: 14, str: 16}[type(values[0])]
    cells = [text(v) if kind == 16 else v if kind == 19 else [v] for v in values]
    lines = [kind + 512 * bool(attributes) + 256 * ("kind" in attributes), len(values)]
    lines += [line for cell in cells for line in cell]
    for name, value in attributes.items():
        lines += [1026, 1, *text("class" if name == "kind" else name), *vector(value)]
    return lines + [254] * bool(attributes)


def rds(folder, **columns):
    columns.setdefault("back", vector(DATED["back"].tolist()))
    table = vector(tuple(columns.values()), names=list(columns), kind=["data.frame"])
    (folder / "a.rds").write_text("\n".join(map(str, ["A", 2, 262913, 131840, *table, ""])))
    return folder / "a.rds"


def test_a_matrix_of_one_column(tmp_path):
    assert totals(rds(tmp_path, days=vector(DAYS, dim=[6, 1])), BY_LENGTH) == SIX
    with pytest.raises(InputError, match="'days' holds several columns"):
        totals(rds(tmp_path, days=vector(2 * DAYS, dim=[6, 2])), BY_LENGTH)


def test_a_factor_with_na_as_a_level(tmp_path):
    place = vector([2, 1, 3, "NA", 1, 1], levels=["south", "north", None], kind=["factor"])
    found = read_data(rds(tmp_path, place=place).name, tmp_path)["place"]
    assert found.dropna().to_dict() == {1: "north", 2: "south", 5: "south", 6: "south"}


def test_times_from_strptime(tmp_path):
    def listed(days):
        parts = {"sec": days.second, "min": days.minute, "hour": days.hour, "mday": days.day}
        parts |= {"mon": days.month - 1, "year": days.year - 1900}
        cells = tuple(vector(part.tolist()) for part in parts.values())
        return vector(cells, names=list(parts), kind=["POSIXlt", "POSIXt"])

    path = rds(tmp_path, first=listed(DATED["first"].dt), last=listed(DATED["last"].dt))
    assert totals(path) == SIX
    assert totals(path, keep="first == '2020-06-14'") == (1, 10)


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ";"])
def test_row_names_of_a_subset(tmp_path, delimiter):
    rows = zip([9, 2, 14, 3, 5, 70], DAYS, DATED["back"], strict=True)
    lines = ['"days" "back"', *(f'"{name}" {days} {back}' for name, days, back in rows)]
    (tmp_path / "a.txt").write_text("\n".join(lines).replace(" ", delimiter))
    assert totals(tmp_path / "a.txt", BY_LENGTH) == SIX


def test_a_trailing_delimiter_does_not_make_row_names(tmp_path):
    (tmp_path / "a.csv").write_text('"days","back"\n"10","1",\n"20","0",\n')
    assert totals(tmp_path / "a.csv", BY_LENGTH) == (1, 30)


def test_times_without_a_zone_get_a_note(tmp_path):
    first, last = (
        vector([day.timestamp() - 3600 for day in DATED[name]], kind=["POSIXct", "POSIXt"])
        for name in ("first", "last")
    )
    notes = sample(rds(tmp_path, first=first, last=last), BY_DATE).rows.audit.notes
    assert "'first' has times without a zone" in " ".join(notes)
