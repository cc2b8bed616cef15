"""A study's data file, read as far as the study needs it."""

from pathlib import Path

from bayeswork.data.examples import example_name
from bayeswork.data.files import read_data
from bayeswork.data.labels import use_value_labels
from bayeswork.data.mentions import Mentions
from bayeswork.data.rows import Rows
from bayeswork.spec import StudySpec

_CATEGORIES = (("sector",), ("job",), ("alternative",), ("state", "to"))


def read_rows(spec: StudySpec, file: str, folder: Path, more: Mentions | None = None) -> Rows:
    """`more` is of later scenarios. Any other file than the main one has no stated sheet."""
    own = Mentions.of(spec.model_dump(exclude={"published", "priors"}), folder)
    sheet = spec.data.sheet if file == spec.data.file else None
    mentions = own | more if more else own

    def is_wanted(column: str) -> bool:
        return any(map(mentions.column, [column, *spec.data.attributes_of(column)]))

    frame = read_data(file, folder, is_wanted, sheet)

    def is_named(label: str) -> bool:
        is_default = label.casefold() == "censored" and not getattr(spec.data, "censored", True)
        return is_default or own.label(label)

    for keys in _CATEGORIES:
        texts = (getattr(spec.data, key, None) for key in keys)
        use_value_labels(frame, [text.strip("`") for text in texts if text], is_named)
    return Rows(frame, file if example_name(file) else Path(file).name)
