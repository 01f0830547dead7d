"""Gives each name in docs/reference.md a page made from its docstring, and links to those pages."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

# Types that users are given, but do not import.
RECORDS = {
    "Multipliers": "tinympc._solution.Multipliers",
    "Residuals": "tinympc._solution.Residuals",
    "Plan": "tinympc._controller.plan.Plan",
    "Profile": "tinympc._firmware.profiling.Profile",
}
_ROWS = re.findall(
    r"^\| \[(.*?)\]\S+ \| (.*) \|$", (Path(__file__).parents[1] / "reference.md").read_text("utf-8"), re.M
)
GROUPS = {title: re.findall(r"`(.*?)`", names) for title, names in _ROWS} | {"Other results": list(RECORDS)}
PATHS = {name: RECORDS.get(name, f"tinympc.{name}") for names in GROUPS.values() for name in names}


def on_config(config: MkDocsConfig) -> None:
    section = next(item["Reference"] for item in config["nav"] if "Reference" in item)
    section += ({title: [{name: _page_of(name)} for name in names]} for title, names in GROUPS.items())


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name, path in PATHS.items():
        options = "\n    options: {show_root_full_path: false}" if name in RECORDS else ""
        files.append(File.generated(config, _page_of(name), content=f"::: {path}{options}\n"))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Each `help(tinympc.name)` becomes a link, which fails the build if there is no such name."""
    if page.file.src_uri == "reference.md":
        return re.sub(r"`([\w.]+)`", lambda m: f"[{m[0]}][{PATHS[m[1]]}]" if m[1] in PATHS else m[0], markdown)
    return re.sub(r"`help\((tinympc[\w.]+)\)`", r"[\g<0>][\1]", markdown)


def _page_of(name: str) -> str:
    return f"reference/{name}.md"
