"""Generated code and the core build for each Cortex-M, and without warnings."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from board import NUMERICAL, WARNINGS, Out, needs_arm
from loops import LOOPS, Replay
from tinympc import Solver

ROOT = Path(__file__).parents[2]
ARCHITECTURES = {
    "m0plus": "v6S-M",
    "m3": "v7",
    "m4f": "v7E-M",
    "m7": "v7E-M",
    "m33": "v8-M.mainline",
    "m55": "v8.1-M.mainline",
}

needs_cmake = pytest.mark.skipif(not shutil.which("cmake"), reason="cmake not found; apt install cmake")


@pytest.mark.parametrize(
    ("loop", "settings", "options"),
    [
        ("quadrotor", {}, {}),
        ("soft", dict(method="admm", tol=0, max_iter=5), {}),
        ("cones", dict(method="admm"), dict(runtime_model=True)),
        ("soft", {}, dict(optimize="size", capacity=2, fallback=None)),
        ("varying", {}, dict(dtype="float64", name="mpc")),
    ],
)
@pytest.mark.parametrize(
    "compiler",
    [
        pytest.param("cc -std=c99 -O2", id="c99"),
        pytest.param("c++ -x c++ -std=c++11", id="c++"),
        pytest.param("arm-none-eabi-gcc -std=c99 -mcpu=cortex-m4 -mfloat-abi=hard -Os", id="arm", marks=needs_arm),
    ],
)
def test_no_warnings(tmp_path, compiler, loop, settings, options):
    Solver(**LOOPS[loop][0], **settings).generate_code(tmp_path, **options)
    subprocess.run([*compiler.split(), *WARNINGS, "-c", *tmp_path.glob("*.c")], cwd=tmp_path, check=True)


def test_fast_math_is_turned_off_or_refused(tmp_path):
    firmware = Replay(tmp_path, LOOPS["rates"][0])
    firmware.expect("step", [np.nan, 0], Out(1), results=[NUMERICAL, [0.1]])
    firmware.set("u_prev", [0.5], u_prev=[0.5])
    firmware.fly([3, 0], 3)
    firmware.verify("host", flags=["-Ofast", "-fno-sanitize=all"])
    done = subprocess.run(
        ["c++", "-xc++", "-ffast-math", "-E", "controller.c"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode and "-fno-fast-math" in done.stderr


@pytest.mark.skipif(not shutil.which("clang"), reason="clang not found; apt install clang")
def test_an_int_of_16_bits_is_refused(tmp_path):
    Solver(**LOOPS["rates"][0]).generate_code(tmp_path)
    for header in ("math.h", "string.h"):  # clang has no C library for AVR
        (tmp_path / header).touch()
    command = ["clang", "--target=avr", "-mmcu=atmega2560", "-ffreestanding", "-I.", "-E", "controller.c"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode
    assert "32 bits" in done.stderr


def cmake(source, build, cortex, *options):
    toolchain = next(source.rglob("arm-none-eabi.cmake"))
    configure = ["-S", source, "-B", build, "--toolchain", toolchain, f"-DCORTEX={cortex}", *options]
    subprocess.run(["cmake", *configure], check=True)
    subprocess.run(["cmake", "--build", build], check=True)
    return subprocess.check_output(["arm-none-eabi-readelf", "-A", *build.glob("*.a")], text=True)


@needs_arm
@needs_cmake
@pytest.mark.parametrize("cortex", ARCHITECTURES)
def test_cmake_builds_a_controller(tmp_path, cortex):
    folder = tmp_path / "robot [v2]"
    Solver(**LOOPS["rates"][0]).generate_code(folder, "m", simd="helium" if cortex == "m55" else None)
    attributes = cmake(folder / "cmake", tmp_path / "build", cortex)
    assert f"Tag_CPU_arch: {ARCHITECTURES[cortex]}\n" in attributes
    assert ("VFP registers" in attributes) == (cortex not in ("m0plus", "m3"))


@needs_arm
@needs_cmake
def test_cmake_builds_the_core(tmp_path):
    assert "v6S-M" in cmake(ROOT / "csrc", tmp_path, "m0plus", "-DMPC_FLOAT=ON")


@needs_arm
def test_the_example_flies():
    report = subprocess.check_output([sys.executable, ROOT / "examples/firmware/fly.py"], text=True)
    errors = [int(line.split()[-2]) for line in report.splitlines() if line.startswith("waypoint")]
    assert len(errors) == 3
    assert max(errors) < 20  # mm
    stopped, worst = (int(re.search(pattern, report)[1]) for pattern in (r"(\d+) steps stopped", r"worst (\d+)"))
    assert 0 < stopped < 30 and worst < 90_000 and ", 0 failed" in report
