"""Where the shipped studies, tax schedules and published tables are."""

from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).parents[1]


def shipped(kind: Literal["studies", "taxes", "data"]) -> dict[str, Path]:
    """Files by name. A wheel has them inside the package, a checkout at its top."""
    inside = _PACKAGE / "models"
    folder = inside if inside.is_dir() else _PACKAGE.parents[1] / "models"
    return {path.stem: path for path in sorted((folder / kind).glob("*.toml"))}
