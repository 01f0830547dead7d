"""Puts the README, and the other pages from outside docs/, on the site, and points links at their places there."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
OUTSIDE = {
    "index.md": "README.md",
    "changelog.md": "CHANGELOG.md",
    "wheels.md": "wheels/README.md",
    "license.md": "LICENSE",
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for page, source in OUTSIDE.items():
        files.append(File.generated(config, page, content=(ROOT / source).read_text("utf-8")))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Links are written for the repository. One to a file with no page is left to fail the build."""
    here = page.file.src_uri
    folder = posixpath.dirname(OUTSIDE.get(here, f"docs/{here}"))

    def relink(link: re.Match[str]) -> str:
        target = _page_of(posixpath.normpath(posixpath.join(folder, link[0])))
        return posixpath.relpath(target, posixpath.dirname(here) or ".")

    return re.sub(r"(?<=\]\()[\w./-]+(?=[#)])", relink, markdown)


def _page_of(source: str) -> str:
    if source.startswith("examples/"):
        return source.removesuffix(".py") + ".md"
    return next((page for page, path in OUTSIDE.items() if path == source), source.removeprefix("docs/"))
