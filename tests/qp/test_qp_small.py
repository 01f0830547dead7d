"""`qp.solve_small`, and its C as firmware would build it."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from board import Firmware, c_values, needs_arm
from programs import INF, Program, by_clarabel, in_other_units
from tinympc import qp
from tinympc._firmware.emulator import flags_of

SOURCE = Path(__file__).parents[2] / "csrc" / "qp" / "small.c"


def random_small(seed):
    """With duplicate, parallel and zero rows, and often with many rows through one point. Some are infeasible."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 7 if seed < 100 else 25), rng.integers(4, 80)
    root, inside = rng.standard_normal((n, n)), rng.integers(-1, 2, n)
    A = rng.standard_normal((m, n)) if seed % 2 else rng.integers(-2, 3, (m, n)).astype(float)
    b = A @ inside + rng.random(m) * (rng.random(m) < rng.choice([0.3, 0.9, 1]))
    A[1:4], b[1:4] = [A[0], 2 * A[0], 0 * A[0]], [b[0], 2 * b[0] + 1, 0]
    if seed % 5 == 0:
        A, b = np.vstack([A, -A[-3:].sum(axis=0)]), np.r_[b, -b[-3:].sum() - 0.1]
    return Program(root @ root.T + 0.1 * np.eye(n), 5 * rng.standard_normal(n), A, np.full(len(b), -INF), b)


def solve(program):
    return qp.solve_small(program.P, program.q, program.A, program.upper)


@pytest.mark.parametrize("seed", range(150))
def test_agrees_with_clarabel(seed):
    P, q, A, _, b = program = random_small(seed)
    solution, best = solve(program), by_clarabel(*program)
    x, y = solution.x, solution.y
    assert solution.status == best.status or (seed, best.status) == (132, "unknown")  # the conditions below still hold
    assert y.min() >= 0
    if best.status == "infeasible":
        np.testing.assert_allclose(A.T @ y / y.max(), 0, atol=1e-12)
        assert b @ y < 0
        return
    if best.status != "unknown":
        np.testing.assert_allclose(x, best.x, atol=1e-5)
        assert solution.cost == pytest.approx(best.cost, abs=1e-7)
    assert program.breach(x) < 1e-12
    np.testing.assert_allclose(np.r_[P @ x + q + A.T @ y, y * (A @ x - b)], 0, atol=1e-9)

    scaled, unit = in_other_units(program, seed, decades=8)
    np.testing.assert_allclose(unit * solve(scaled).x, x, atol=1e-9)


def test_many_sorted_rows_give_the_same_bits_each_time():
    angles = np.linspace(-3, 0, 100_000)
    program = np.eye(2), np.array([-5.0, 0]), np.column_stack([np.cos(angles), np.sin(angles)]), np.ones(len(angles))
    first, second = qp.solve_small(*program), qp.solve_small(*program)
    np.testing.assert_allclose(first.x, [1, 0], atol=1e-9)
    np.testing.assert_array_equal(np.r_[first.x, first.y], np.r_[second.x, second.y])


def test_a_nearly_linear_cost_keeps_its_corner_exact():
    solution = qp.solve_small(1e-14 * np.eye(2), [-1, -1], [[1, 2], [2, 1], [1, 1]], [3, 3, INF])
    np.testing.assert_allclose(solution.x, [1, 1], rtol=1e-14)


def test_a_zero_row_that_cannot_be_kept():
    assert qp.solve_small(np.eye(2), 0, [0, 0], -1e-30).status == "infeasible"


def test_overflow_is_reported():
    assert qp.solve_small(1e-300 * np.eye(2), [1e300, 0], [0, 1], 1).status == "numerical"


@pytest.mark.parametrize("core", ["host", pytest.param("m4f", marks=needs_arm)])
def test_firmware_in_single_precision(tmp_path, core):
    (tmp_path / "solver.h").write_text(f'#define MPC_FLOAT\n#include "{SOURCE.with_suffix(".h").as_posix()}"\n')
    (tmp_path / "solver.c").write_text(f'#define MPC_FLOAT\n#include "{SOURCE.as_posix()}"\n')
    firmware, programs = Firmware(tmp_path), [random_small(seed) for seed in range(40)]
    for P, q, A, _, b in programs:
        m, n = A.shape
        data = ", ".join(f"{name}[] = {c_values(values)}" for name, values in dict(P=P, q=q, A=A, b=b).items())
        code = f"""{{
            static const float {data};
            static float x[{n}], y[{m}], cost, reals[MPC_SMALL_REALS({n})];
            static int ints[MPC_SMALL_INTS({n}, {m})];
            emit_int(mpc_small_solve({n}, {m}, P, q, A, b, x, y, &cost, reals, ints));
            emit(x, {n});
        }}"""
        firmware.add(code, results=2)
    for program, (status, x) in zip(programs, firmware.run(core), strict=True):
        best = by_clarabel(*program)
        assert ["solved", "infeasible", "numerical"][status] == best.status
        if best.status == "solved":
            np.testing.assert_allclose(x, best.x, atol=1e-3)


@needs_arm
@pytest.mark.parametrize("language", [["-std=c99"], ["-xc++", "-std=c++11", "-fno-exceptions"]])
def test_builds_for_cortex_m_with_no_heap_no_globals_and_no_doubles(tmp_path, language):
    flags = [*language, "-pedantic", "-Wall", "-Werror", "-Os", "-DMPC_FLOAT", *flags_of("m4f").split()]
    subprocess.run(["arm-none-eabi-gcc", *flags, "-c", SOURCE, "-o", tmp_path / "small.o"], check=True)
    listing = subprocess.check_output(["arm-none-eabi-nm", "-P", tmp_path / "small.o"], text=True)
    kinds = dict(line.split()[:2] for line in listing.splitlines())
    assert kinds.pop("mpc_small_solve") == "T"
    assert {name for name, kind in kinds.items() if kind != "t"} <= {"sqrtf", "memcpy", "memmove", "memset"}
