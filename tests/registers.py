"""Small invented registers, and the means to save them in every format."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import rdata
from inside import prepared

from bayeswork import load_study

FIRST = pd.Series(
    pd.to_datetime(
        ["2020-12-28", "2020-01-25", "2020-03-20", "2020-06-14", "2021-06-10", "2021-05-31"]
    )
)
DAYS = [10, 20, 30, 10, 20, 30]
DATED = pd.DataFrame(
    {"first": FIRST, "last": FIRST + pd.to_timedelta(DAYS, "D"), "back": [1, 1, 1, 1, 0, 0]}
)
SIX = (4, 120)  # moves and days
BY_DATE = {"start": "first", "stop": "last", "event": "back"}
BY_LENGTH = {"stop": "days", "event": "back"}


def lengths(**more):
    """24 spells. Other columns repeat the values given."""
    frame = pd.DataFrame({"days": np.arange(24) * 7 % 31 + 1, "back": np.arange(24) % 5 > 0})
    repeated = {name: (values * 24)[:24] for name, values in more.items()}
    return frame.astype(int).assign(**repeated)


def dated(convert):
    return DATED.assign(first=convert(DATED["first"]), last=convert(DATED["last"]))


def _zipped(frame, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("extract/spells.csv", frame.to_csv(index=False))
        archive.writestr("extract/readme.txt", "An extract")
        archive.writestr("__MACOSX/extract/._spells.csv", "")


def _parts(frame, path):
    path.mkdir()
    (path / "_SUCCESS").touch()
    for k, part in enumerate((frame[:1], frame[1:])):
        part.to_parquet(path / f"part-{k}.parquet", index=False)


def _rds(frame, path):
    text = {n: frame[n].astype("string[python]") for n in frame.select_dtypes(["str", "category"])}
    rdata.write_rds(path, frame.assign(**text))


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "txt": lambda frame, path: frame.to_csv(path, index=False, sep=" ", na_rep="NA"),
    "csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "tsv.xz": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "csv.bz2": lambda frame, path: frame.to_csv(path, index=False),
    "zip": _zipped,
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="xlsxwriter"),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "parquet.gz": lambda frame, path: path.write_bytes(gzip.compress(frame.to_parquet())),
    "parts": _parts,
    "feather": lambda frame, path: frame.to_feather(path),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "rds": _rds,
}
TYPED = ["parquet", "parquet.gz", "parts", "feather", "dta", "sav", "xpt", "rds"]


def saved(frame, folder, suffix="csv", **options):
    WRITERS[suffix](frame, folder / f"data.{suffix}", **options)
    return folder / f"data.{suffix}"


def spell_study(keys, covariates="1", **more):
    hazard = {"baseline": "constant", "covariates": covariates}
    return load_study({"model": "multistate", "data": keys | more, "hazard": hazard})


def sample(source, keys, covariates="1", **more):
    if isinstance(source, pd.DataFrame):
        return prepared(spell_study(keys, covariates, **more), source)
    return prepared(spell_study(keys, covariates, file=source, **more), None)


def totals(source, keys=BY_DATE, **more):
    """Moves and time at risk, whose ratio is the constant hazard."""
    histories = sample(source, keys, **more).histories
    return (histories.to >= 0).sum(), round((histories.stop - histories.start).sum(), 6)
