"""Editable copies of the shipped studies."""

from pathlib import Path

from bayeswork.core.atomic_write import as_text, write_all
from bayeswork.core.resources import shipped
from bayeswork.core.spec import read_toml
from bayeswork.data.examples import example_name
from bayeswork.data.files import read_data
from bayeswork.errors import InputError, suggest
from bayeswork.workflow.definition import STUDY_FILE


def copy_example(name: str, folder: Path) -> Path:
    examples = shipped("studies")
    if name not in examples:
        raise InputError(f"There is no example '{name}'. {suggest(name, examples)}")
    text = examples[name].read_text(encoding="utf-8")
    files = {}
    if source := read_toml(examples[name])["data"].get("file"):
        file = f"{example_name(source)}.csv"
        files[file] = read_data(source, folder).to_csv(index=False, lineterminator="\n")
        text = text.replace(f'"{source}"', f'"{file}"')
    files[STUDY_FILE] = text
    for file in files:
        if (folder / file).exists():
            raise InputError(f"{folder / file} already exists. Choose another folder.")
    write_all({folder / file: as_text(content) for file, content in files.items()})
    return folder / STUDY_FILE
