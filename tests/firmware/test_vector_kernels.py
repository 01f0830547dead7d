"""Generated code with vector kernels, against Python: AVX2 under the sanitisers, and NEON and Helium under QEMU."""

import shutil

import numpy as np
import pytest

from board import NUMERICAL, Out, needs_arm, needs_avx2
from loops import LOOPS, Replay
from tinympc import Solver

needs_aarch64 = pytest.mark.skipif(
    not (shutil.which("aarch64-linux-gnu-gcc") and shutil.which("qemu-aarch64")),
    reason="apt install gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user",
)
TARGETS = {"avx2": ("host", needs_avx2), "neon": ("aarch64", needs_aarch64), "helium": ("m55", needs_arm)}
CASES = [
    ("avx2", np.float64, "quadrotor", "auto", {}),
    ("avx2", np.float32, "soft", "auto", dict(runtime_model=True)),
    ("avx2", np.float32, "cones", "auto", {}),
    ("avx2", np.float64, "priced", "admm", {}),
    ("avx2", np.float64, "ended", "auto", {}),
    ("helium", np.float32, "ended", "auto", {}),
    ("neon", np.float64, "varying", "auto", {}),
    ("neon", np.float32, "store", "auto", {}),
    ("neon", np.float64, "singular", "auto", {}),
    ("helium", np.float32, "quadrotor", "interior-point", {}),
    ("helium", np.float32, "varying", "auto", {}),
    ("helium", np.float32, "rates", "auto", {}),
    ("helium", np.float32, "yielding cones", "auto", {}),
]


@pytest.mark.parametrize(
    ("simd", "dtype", "loop", "method", "options"), [pytest.param(*case, marks=TARGETS[case[0]][1]) for case in CASES]
)
def test_closed_loop_with_a_nan_on_the_way(tmp_path, simd, dtype, loop, method, options):
    problem, x0 = LOOPS[loop]
    firmware = Replay(tmp_path, problem, dict(method=method), dtype=dtype, simd=simd, **options)
    x = firmware.fly(x0, 6)
    u_prev = firmware.solver._stated["u_prev"]
    firmware.expect("step", np.full(len(x), np.nan), Out(u_prev.size), results=[NUMERICAL, None])
    firmware.set("u_prev", u_prev, u_prev=u_prev.ravel())
    firmware.set("x_ref", np.multiply(x0, 0.5), x_ref=np.multiply(x0, 0.5))
    firmware.fly(x, 6)
    firmware.verify(TARGETS[simd][0], flags=["-mavx2", "-mfma"])


@needs_arm
def test_helium_is_quicker_and_runs_on_its_own_core(tmp_path):
    rng = np.random.default_rng(0)
    solver = Solver(rng.uniform(-0.3, 0.3, (24, 24)), rng.normal(size=(24, 8)), 1, 0.1, 8, u_min=-0.2, u_max=0.2)
    states, code = rng.normal(size=(4, 24)), solver.generate_code(tmp_path, "vector", simd="helium")
    plain, vector = solver.generate_code(tmp_path).profile(states, "m55"), code.profile(states, "m55")
    np.testing.assert_allclose(vector.u, plain.u, atol=1e-4)
    assert vector.instructions.sum() < 0.75 * plain.instructions.sum()
    with pytest.raises(ValueError, match='give core="m55"'):
        code.profile(states)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (dict(simd="sse"), "expected None"),
        (dict(simd="helium", dtype=np.float64), "no double precision"),
        (dict(simd="neon", optimize="size"), "give one of them"),
    ],
)
def test_what_it_cannot_have_is_refused(tmp_path, options, words):
    with pytest.raises(ValueError, match=words):
        Solver(**LOOPS["rates"][0]).generate_code(tmp_path, **options)
