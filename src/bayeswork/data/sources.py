"""A study's data file, read as far as the study needs it."""

from collections.abc import Mapping
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.core.spec import StudySpec
from bayeswork.data import columns, dates
from bayeswork.data.examples import example_name
from bayeswork.data.files import read_data
from bayeswork.data.formats import SYNTHETIC_COLUMN, Request
from bayeswork.data.gaps import settle_gaps
from bayeswork.data.labels import (
    ALL_COLUMNS,
    CODES,
    READER_NOTES,
    UNDECLARED,
    says_censored,
    use_value_labels,
)
from bayeswork.data.references import References
from bayeswork.data.rows import Rows
from bayeswork.data.stored import as_guessed, as_stored

_CATEGORIES = (("sector",), ("job",), ("alternative",), ("state", "to"))
_IDENTIFIERS = ("person", "cluster", "situation", "psu", "stratum")


def read_rows(spec: StudySpec, file: str, folder: Path, more: References | None = None) -> Rows:
    """`more` is of later scenarios. Any other file than the main one has no stated sheet."""
    own = References.of(spec.model_dump(exclude={"published", "priors"}), folder)
    references = own | more if more else own
    is_main = file == spec.data.file
    labels = _columns(spec, *_IDENTIFIERS, *(key for keys in _CATEGORIES for key in keys))
    request = Request(
        wanted=lambda name: any(map(references.column, [name, *spec.data.attributes_of(name)])),
        is_label=lambda name: name.casefold() in labels or own.category(name),
        sheet=spec.data.sheet if is_main else None,
        decimal=spec.data.decimal,
    )
    frame = read_data(file, folder, request)
    source = file if example_name(file) else Path(file).name
    _apply_keys(spec, frame, source, is_main)
    _keep_known_numbers(spec, frame, own, folder)

    def is_named(label: str) -> bool:
        is_default = says_censored(label) and not getattr(spec.data, "censored", True)
        return is_default or own.label(label)

    for keys in _CATEGORIES:
        use_value_labels(frame, list(_columns(spec, *keys)), is_named)
    return Rows(frame, source)


def frame_rows(spec: StudySpec, frame: pd.DataFrame) -> Rows:
    """The caller's frame is left as it is."""
    source, frame = "the data frame", as_stored(frame, has_nulls=False)
    _apply_keys(spec, frame, source, True)
    return Rows(frame, source)


def _columns(spec: StudySpec, *keys: str) -> set[str]:
    texts = (getattr(spec.data, key, None) for key in keys)
    return {text.strip("` ").casefold() for text in texts if isinstance(text, str)}


def _apply_keys(spec: StudySpec, frame: pd.DataFrame, source: str, is_main: bool) -> None:
    data = spec.data
    declared = data.missing
    if isinstance(declared, Mapping):
        declared = _by_column(spec, declared, frame.attrs.get(ALL_COLUMNS, list(frame)))
        for name in declared if is_main and SYNTHETIC_COLUMN not in frame else ():
            columns.find(frame, name, "data.missing", source, frame.attrs.get(ALL_COLUMNS, []))
    settle_gaps(frame, declared)
    for name, known in frame.attrs[UNDECLARED].items():
        if str(name).casefold() in _columns(spec, "to"):
            for code in getattr(data, "censored", []):
                known.pop(code, None)
    if data.date_order:
        _put_dates_in_order(frame, data.date_order, _columns(spec, "start", "stop"))


def _by_column(
    spec: StudySpec, declared: Mapping[str, list[str]], names: list[str]
) -> dict[str, list[str]]:
    """In wide data, `price` stands for each of its columns that has no entry of its own."""
    folded = {key.strip().casefold(): codes for key, codes in declared.items()}
    plain = {str(name).strip().casefold() for name in names}
    spelled, attributes = {}, set()
    for name in (str(name).strip() for name in names):
        for attribute in spec.data.attributes_of(name):
            if attribute in folded and attribute not in plain:
                spelled[name] = folded.get(name.casefold(), folded[attribute])
                attributes.add(attribute)
    return spelled | {k: v for k, v in declared.items() if k.strip().casefold() not in attributes}


def _put_dates_in_order(frame: pd.DataFrame, order: str, times: set[str]) -> None:
    """A cell that is no date in that order stays as it is, to be refused if it is used."""
    cells = [columns.values(column) for _, column in frame.items()]
    numbers = [pd.to_numeric(values, errors="coerce") for values in cells]
    is_time = [str(name).casefold() in times for name in frame.columns]
    for place, values in enumerate(cells):
        if dates.look_like_dates(values):
            found: dates.Dates | None = dates.parse(values, [order])
        else:  # alone, 10220 would pass for a count of days
            others = list(compress(numbers, is_time)) if is_time[place] else []
            found = dates.from_digits(np.concatenate([numbers[place], *others]), [order])
        if not found or found.lacks_century:
            continue
        if found.orders == {order} and np.isnan(found.offset).all():
            local = found.local[: len(values)]
            text = np.where(np.isnat(local), columns.labels(values), dates.as_text(local))
            frame.isetitem(place, pd.array(text, "str"))


def _keep_known_numbers(
    spec: StudySpec, frame: pd.DataFrame, own: References, folder: Path
) -> None:
    """A text file's 01 is the number 1 to a tax function, and to a study that calls it 1."""
    stated = References.of(spec.model_dump(exclude_unset=True), folder)
    for keys in (*_CATEGORIES, ("period",)):
        names = [n for n in frame.attrs.get(CODES, []) if n.casefold() in _columns(spec, *keys)]
        codes = {code for name in names for code in frame[name].dropna().unique()}
        padded = [code for code in codes if code.startswith("0")]
        is_bare = any(stated.code(code.lstrip("0") or "0") for code in padded)
        if is_bare and not any(map(stated.code, padded)):
            _as_numbers(frame, names)
    if own.has_function and (names := frame.attrs.get(CODES, [])):
        _as_numbers(frame, names)
        frame.attrs[READER_NOTES].append(
            f"With a tax function, the codes in {', '.join(names)} are numbers, without leading "
            "zeros. In a formula, put a category inside C()."
        )


def _as_numbers(frame: pd.DataFrame, names: list[str]) -> None:
    for place in np.flatnonzero(frame.columns.isin(names)):
        if columns.is_verbatim(column := frame.iloc[:, place]):
            frame.isetitem(place, as_guessed(column, is_untyped=True))
