"""Makes links that leave `docs`, such as those to notebooks, work in the built site too.

Each linked file is copied into the site under its path in the repository. A link to a missing file
is left for MkDocs to report.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
RELATIVE_LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for page in files.documentation_pages():
        for link in RELATIVE_LINK.findall(page.content_string):
            target = _target(page, link)
            if _is_ours(target) and not files.get_file_from_path(_site_path(target)):
                files.append(File.generated(config, _site_path(target), abs_src_path=str(target)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    def in_site(link: re.Match[str]) -> str:
        target = _target(page.file, link[0])
        if not _is_ours(target):
            return link[0]
        return posixpath.relpath(_site_path(target), posixpath.dirname(page.file.src_uri) or ".")

    return RELATIVE_LINK.sub(in_site, markdown)


def _target(page: File, link: str) -> Path:
    return (Path(page.abs_src_path).parent / link).resolve()


def _is_ours(target: Path) -> bool:
    return target.is_file() and target.is_relative_to(ROOT)


def _site_path(target: Path) -> str:
    return target.relative_to(DOCS if target.is_relative_to(DOCS) else ROOT).as_posix()
