"""A study's checked keys, with its model and the folder that its paths start from."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from bayeswork.core.resources import shipped
from bayeswork.core.spec import StudySpec, merged, read_toml, validate
from bayeswork.errors import InputError, suggest
from bayeswork.families.protocol import Family
from bayeswork.families.registry import FAMILIES

STUDY_FILE = "study.toml"


@dataclass(frozen=True)
class Definition:
    spec: StudySpec
    family: Family
    folder: Path
    name: str

    @classmethod
    def of(
        cls, values: Mapping[str, Any], folder: Path, name: str, source: str = "The study"
    ) -> Self:
        """Check the keys. `source` names them in an error."""
        model = values.get("model")
        if not isinstance(model, str) or model not in FAMILIES:
            problem = "names no model" if model is None else f"names an unknown model, '{model}'"
            raise InputError(f"{source} {problem}. Set model. {suggest(str(model), FAMILIES)}")
        family = FAMILIES[model]
        return cls(validate(family.spec, values, source), family, folder, name)

    @property
    def scenarios(self) -> list[dict[str, Any]]:
        return self.spec.stated().get("scenario", [])

    def replace(self, **changes: Any) -> Self:
        return self.of(merged(self.spec.stated(), changes), self.folder, self.name)

    def overridden(self, section: str, **given: int | None) -> Self:
        """A copy with those keys of a section that are not None."""
        return self.replace(**{section: {key: v for key, v in given.items() if v is not None}})


def read_definition(source: str | Path | Mapping[str, Any]) -> Definition:
    """Read a study file or its folder, a shipped example by name, or a dict of the same keys."""
    if isinstance(source, Mapping):
        return Definition.of(source, Path.cwd(), "study")
    path, examples = Path(source).expanduser(), shipped("studies")
    if (path / STUDY_FILE).is_file():
        path /= STUDY_FILE
    elif not path.is_file():
        if str(source) not in examples:
            raise InputError(
                f"'{source}' is neither a study file nor a shipped example. "
                + suggest(str(source), examples)
            )
        return Definition.of(read_toml(examples[str(source)]), Path.cwd(), str(source))
    folder = path.absolute().parent
    name = folder.resolve().name if path.name == STUDY_FILE else path.stem
    return Definition.of(read_toml(path), folder, name, str(source))
