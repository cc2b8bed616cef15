"""Words for the columns and codes in a term such as `I(exper**2):C(region)[T.2]`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from bayeswork.data.labels import COLUMN_LABELS, VALUE_LABELS
from bayeswork.data.rows import Rows

_POWERS = {"2": "squared", "3": "cubed"}
_NAME, _TIMES = r"[^\W\d]\w*(?![\w(])", "\N{MULTIPLICATION SIGN}"
_PROSE = re.compile(r"[^\W\d]\w* [^\W\d]")


@dataclass(frozen=True)
class Glossary:
    """Its keys are in one letter case."""

    columns: dict[str, str]
    values: dict[str, dict[str, str]]

    @classmethod
    def of(cls, rows: Rows, stated: Mapping[str, str]) -> Self:
        """The study's labels, then the file's for the columns that were read."""
        used, attrs = {name.casefold() for name in rows.used}, rows.labels
        columns, values = (
            {
                n.strip().casefold(): v
                for n, v in attrs.get(key, {}).items()
                if n.strip().casefold() in used
            }
            for key in (COLUMN_LABELS, VALUE_LABELS)
        )
        return cls(columns | {name.casefold(): text for name, text in stated.items()}, values)

    def __call__(self, label: str) -> str:
        """A term may follow a colon or comma. Any piece that is prose already is left alone."""
        pieces = re.split(r"(: |, )(?![^(\[]*[)\]])", label)
        text = "".join(p if _PROSE.search(p) and not self._has(p) else self.term(p) for p in pieces)
        return spaced(text[:1].upper() + text[1:] if text[:1] != label[:1] else text)

    def term(self, text: str) -> str:
        if self._has(text):
            return self.columns[text.casefold()]
        if len(factors := re.split(r"(?<=[\w)\]]):(?=\w)(?![^(\[]*[)\]])", text)) > 1:
            return f" {_TIMES} ".join(map(self.term, factors))
        if match := re.fullmatch(r"(?:C\((.+?)(?:,.*)?\)|(\w+))\[T\.(.*)\]", text):
            return self.level(match[1] or match[2], match[3])
        if match := re.fullmatch(r"I\((.*)\)", text):
            return self.term(match[1])
        if match := re.fullmatch(r"(\w+|\w*\([^()]*\)) ?\*\* ?([23])", text):
            return f"{self.term(match[1])} {_POWERS[match[2]]}"
        text = re.sub(_NAME, lambda name: self.columns.get(name[0].casefold(), name[0]), text)
        text = re.sub(r" ?\*\* ?2\b", "\N{SUPERSCRIPT TWO}", text)
        return spaced(text.replace(" * ", f" {_TIMES} "))

    def level(self, column: str, code: str) -> str:
        return f"{self.term(column)}: {self.values.get(column.casefold(), {}).get(code, code)}"

    def _has(self, text: str) -> bool:
        return text.casefold() in self.columns


def spaced(text: str) -> str:
    return re.sub(r"(?<=\w)_(?=\w)", " ", text)
