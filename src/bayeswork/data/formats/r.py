"""A data frame saved by R. The file is parsed, and nothing in it is run."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeswork.data.formats import Request
from bayeswork.data.formats.labelled import code_of
from bayeswork.data.labels import ALL_COLUMNS, READER_NOTES, VALUE_LABELS
from bayeswork.data.stored import as_stored
from bayeswork.errors import InputError, listing

SUFFIXES = {".rds", ".rdata", ".rda"}
_NO_ZONE = "no zone"
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def read(path: Path, request: Request) -> pd.DataFrame:
    import rdata

    value_labels: dict[int, dict[str, str]] = {}

    def table(parts: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
        names = [str(name) for name in parts]
        wanted = [names[place] for place in request.choose(names)]
        frame = pd.DataFrame({name: _single(name, parts[name]) for name in wanted})
        labels = {name: value_labels.get(id(parts[name]), {}) for name in wanted}
        frame.attrs = {ALL_COLUMNS: names, VALUE_LABELS: {n: v for n, v in labels.items() if v}}
        frame.attrs[READER_NOTES] = [
            f"Column '{name}' has times without a zone, so they are read in UTC. If they are "
            "local dates, save them with as.Date(format(x))."
            for name in wanted
            if getattr(parts[name], "name", None) == _NO_ZONE
        ]
        return frame

    def labelled(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
        """As the package haven keeps a column of Stata or SPSS."""
        column, known = _column(values), attributes.get("labels")
        column = column.mask(column.isin(list(attributes.get("na_values", []))))
        if "na_range" in attributes:
            column = column.mask(column.between(*attributes["na_range"]))
        if known is not None:
            pairs = zip(np.asarray(known).tolist(), known[known.dims[0]].values, strict=True)
            value_labels[id(column)] = {code_of(code): str(text) for code, text in pairs}
        return column

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": table,
        "haven_labelled": labelled,
        "Date": lambda days, _: _lengths(days, "days") + np.datetime64(0, "us"),
        "POSIXct": _moments,
        "POSIXlt": _clock_times,
        "factor": _factor,
        "ordered": _factor,
        "difftime": lambda values, attributes: _lengths(values, attributes["units"][0]),
        "integer64": _long_integers,
    }
    is_single = path.suffix.lower() == ".rds"
    with warnings.catch_warnings(
        action="ignore"
    ):  # of classes, such as a tibble's, that add nothing
        found = (rdata.read_rds if is_single else rdata.read_rda)(path, constructor_dict=classes)
    objects = {path.name: found} if is_single else found
    tables = {name: one for name, one in objects.items() if isinstance(one, pd.DataFrame)}
    if len(tables) != 1:
        raise InputError(
            f"{path.name} should hold one data frame, but holds {listing(tables) or 'none'}. "
            "Save the data alone, with saveRDS(as.data.frame(x), file)."
        )
    return as_stored(tables.popitem()[1], has_nulls=True)


def _single(name: str, values: Any) -> pd.Series:
    """scale() leaves a matrix of one column."""
    if getattr(values, "ndim", 1) == 2 and values.shape[1] == 1:
        values = np.asanyarray(values).ravel()
    if isinstance(values, Mapping) or getattr(values, "ndim", 1) > 1:
        raise InputError(
            f"Column '{name}' holds several columns. Save each as a column of its own."
        )
    return _column(values)


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """After addNA(), NA is among the levels."""
    levels = pd.Series(list(attributes["levels"]), dtype="str")
    cells = levels.reindex(_column(codes).astype(float).fillna(0).astype(int) - 1)
    return pd.Series(pd.Categorical(cells, levels.dropna().unique()))


def _clock_times(parts: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.Series:
    """As strptime() gives them: years from 1900, and months from 0."""
    year, month, day, hour, minute, second = (
        _column(parts[name]).to_numpy(dtype=float, na_value=np.nan)
        for name in ("year", "mon", "mday", "hour", "min", "sec")
    )
    months = np.datetime64("1900-01") + (12 * year + month).astype("m8[M]")
    since = _lengths(86_400 * (day - 1) + 3600 * hour + 60 * minute + second, "secs")
    return since + months.astype("datetime64[us]")


def _column(values: Any) -> pd.Series:
    if np.ma.isMaskedArray(values):
        return pd.Series(np.ma.filled(values.astype(float), np.nan))
    return values if isinstance(values, pd.Series) else pd.Series(values)


def _lengths(values: Any, unit: str) -> pd.Series:
    seconds = _column(values).to_numpy(dtype=float) * _SECONDS[unit]
    seconds[np.isinf(seconds)] = np.nan  # R's usual open end
    return pd.Series(((seconds * 1000).round() * 1000).astype("timedelta64[us]"))


def _moments(seconds: Any, attributes: Mapping[str, Any]) -> pd.Series:
    zone = str(attributes.get("tzone", [""])[0])
    moments = _lengths(seconds, "secs") + np.datetime64(0, "us")
    return moments.dt.tz_localize("UTC").dt.tz_convert(zone or "UTC").rename(zone or _NO_ZONE)


def _long_integers(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """The package bit64 keeps them in the bits of doubles."""
    whole = np.asarray(values, dtype=float).view(np.int64)
    return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
