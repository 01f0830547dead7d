"""The manual's snippets run, its links hold, and it covers all that is public."""

import inspect
import re
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import tinympc
from board import Firmware, c_values, needs_arm
from tinympc import _cli, models, qp

ROOT = Path(__file__).parents[2]
PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name) for module in (tinympc, models, qp) for name in module.__all__
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text(page):
    return PAGES[page].read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def run_snippets(page):
    names = {}
    for snippet in blocks(page, "python"):
        exec(snippet, names)
    plt.close("all")
    return names


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_snippets(page, capsys):
    assert "tinympc" in run_snippets(page)
    if shown := blocks(page, "text"):
        assert capsys.readouterr().out.split() == "".join(shown).split()


@needs_arm
def test_the_tutorial_goes_from_a_log_to_a_plot_and_to_firmware():
    assert len("".join(blocks("tutorial", "python")).splitlines()) < 40
    names = run_snippets("tutorial")
    run = names["run"]
    assert abs(run.y[-20:].mean() - 60) < 0.1 and run.y.max() < 62.5
    assert Path("heater.png").read_bytes().startswith(b"\x89PNG")

    Path("firmware/user.c").write_text(*blocks("tutorial", "c"))
    firmware = Firmware(Path("firmware").absolute())
    firmware.add(
        f"""float heater_power(float, float);
        static float y[] = {c_values(run.y)}, wanted[] = {c_values(run.reference)}, u[200];
        for (int k = 0; k < 200; k++) u[k] = heater_power(y[k], wanted[k]);
        emit(u, 200);""",
        1,
    )
    expected = [names["controller"].step(y, wanted)[0] for y, wanted in zip(run.y[:200], run.reference, strict=False)]
    np.testing.assert_allclose(firmware.run("m4f")[0], expected, atol=1e-3)


def run_c(snippet, main, *arguments):
    Path("main.c").write_text(f"#include <stdio.h>\n{snippet}\nint main(void) {{ {main}; }}\n")
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "main.c", *arguments, "-lm", "-o", "main"], check=True)
    return [float(word) for word in subprocess.run(["./main"], check=True, capture_output=True).stdout.split()]


def test_the_firmware_pages_c():
    solver = run_snippets("firmware")["solver"]
    solver.update(x_ref=[4, 0])
    main = 'float x[] = {3.9f, 0}, u[1]; int solved = control(x, u); printf("%d %f", solved, u[0])'
    printed = run_c(*blocks("firmware", "c"), main, "-Igenerated", "generated/cart.c")
    assert printed == pytest.approx([1, *solver.step([3.9, 0])], abs=1e-4)


def test_the_qp_pages_c():
    main = 'double v[2]; int solved = nearest_safe((double[]){2, 1}, v); printf("%d %f %f", solved, v[0], v[1])'
    assert run_c(*blocks("qp", "c"), main, f"-I{ROOT / 'csrc'}", ROOT / "csrc/qp/small.c") == [1, 1, 0.5]


def test_the_problem_files_run(capsys):
    for text, (column, end) in zip(blocks("command-line", "toml"), [(-2, 5), (-1, 1.5)], strict=True):
        Path("problem.toml").write_text(text)
        assert _cli.main(["simulate", "problem.toml"]) == 0
        assert float(capsys.readouterr().out.split()[column]) == pytest.approx(end, abs=1e-3)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("interface", list(inspect.signature(tinympc.Solver).parameters)),
        ("controller", list(inspect.signature(tinympc.Controller).parameters)),
        ("identification", [*inspect.signature(tinympc.identify).parameters, "score", "predict", "controller", "plot"]),
        ("simulation", list(inspect.signature(tinympc.simulate).parameters)),
        ("nonlinear", [*(f"models.{name}" for name in models.__all__), "regularization", "seed", "set_guess"]),
        (
            "estimation",
            [
                name
                for kind in ("Estimator", "OutputFeedback")
                for name in inspect.signature(PUBLIC[f"tinympc.{kind}"]).parameters
            ],
        ),
        ("qp", [f"qp.{name}" for name in qp.__all__]),
    ],
)
def test_every_public_name_and_argument_is_listed(page, names):
    assert [name for name in names if not re.search(rf"`{name}\b", text(page))] == []


def test_every_status_is_listed():
    assert [status for status in qp.Status if f'"{status}"' not in text("qp")] == []
    assert [status for status in tinympc.Status if f'"{status}"' not in text("interface")] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_a_docstring(name):
    owner = PUBLIC[name]
    classes = [base for base in getattr(owner, "__mro__", ()) if base.__module__.startswith("tinympc")]
    members = {key: value for base in reversed(classes) for key, value in vars(base).items() if key[0] != "_"}
    described = {
        key: value for key, value in members.items() if inspect.isroutine(value) or isinstance(value, property)
    }
    assert owner.__doc__ and not owner.__doc__.startswith(f"{owner.__name__}(")  # as a dataclass makes up
    assert [key for key, value in described.items() if not value.__doc__] == []


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([\w./-]+)[)#]", text(page))
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []
    assert page == "README" or f"(docs/{page}.md)" in text("README")
