"""Runs each example, and gives it a page with its plots, what it printed and its source."""

import ast
import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.files import File, Files

from tinympc._firmware import emulator

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted(ROOT.glob("examples/**/*.py"), key=lambda path: (len(path.parts), path))

# Runs a script as `python script` does, except that plt.show() saves the figures.
RUN = """
import runpy, sys
from pathlib import Path
import matplotlib.pyplot as plt

plt.show = lambda: [plt.figure(number).savefig(f"{number}.png", dpi=120) for number in plt.get_fignums()]
del sys.argv[0]
sys.path[0] = str(Path(sys.argv[0]).parent)
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def on_config(config: MkDocsConfig) -> None:
    section = next(item["Examples"] for item in config["nav"] if "Examples" in item)
    section += map(_page_of, EXAMPLES)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for example in EXAMPLES:
        source, page = example.read_text("utf-8"), _page_of(example)
        parts = [f"# {example.name}", ast.get_docstring(ast.parse(source)) or ""]
        if missing := _missing(example, source):
            get_plugin_logger("examples").info(f"{example.name} is not run, for lack of {missing}.")
            parts.append(f"*This site was built without {missing}, so the example's results are not shown.*")
        else:
            printed, plots = _run(example)
            for number, plot in enumerate(plots, 1):
                image = f"{page.removesuffix('.md')}-{number}.png"
                files.append(File.generated(config, image, content=plot))
                parts.append(f"![What {example.name} draws]({Path(image).name})")
            if printed:
                parts.append(f"```text\n{printed}```")
        parts.append(f'```python title="{example.relative_to(ROOT).as_posix()}"\n{source}```')
        files.append(File.generated(config, page, content="\n\n".join(parts)))
    return files


def _page_of(example: Path) -> str:
    return example.relative_to(ROOT).with_suffix(".md").as_posix()


def _missing(example: Path, source: str) -> str | None:
    """What it needs that is too large for the `docs` extra, or is not for pip to install."""
    if "import torch" in source and not find_spec("torch"):
        return "PyTorch"
    if example.parent.name == "firmware" and emulator.missing_tools():
        return "the Arm compiler and QEMU"
    return None


def _run(example: Path) -> tuple[str, list[bytes]]:
    with tempfile.TemporaryDirectory() as folder:
        command, environment = [sys.executable, "-c", RUN, str(example)], os.environ | {"MPLBACKEND": "agg"}
        result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8")
        if result.returncode:
            raise PluginError(f"{example.name} failed:\n{result.stderr}")
        return result.stdout, [path.read_bytes() for path in sorted(Path(folder).glob("*.png"))]
