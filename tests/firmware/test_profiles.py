"""`profile` with signals, and the search for the worst step."""

import numpy as np
import pytest

from board import needs_arm
from problems import CART, INF
from tinympc import Linear, Solver
from tinympc._firmware import emulator

pytestmark = needs_arm


@pytest.mark.quick
def test_it_calls_the_setters(tmp_path):
    problem, rng = CART | dict(constraints=[Linear([[1, 1]], upper=9)]), np.random.default_rng(0)
    solver, states = Solver(**problem), rng.uniform(-1, 1, (4, 2))
    paths, limits, rows = rng.uniform(-3, 3, (4, 8, 2)), [0.3, 0.3, 1, 0.1], rng.uniform(-3, 3, (4, 1, 2))
    code = solver.generate_code(tmp_path)
    run = code.profile(states, x_ref=paths, u_max=limits, u_min=-INF, linear_0_C=rows)
    for x, u, x_ref, u_max, C in zip(run.x0s, run.u, paths, limits, rows, strict=True):
        solver.update(x_ref=x_ref, u_max=u_max, u_min=None, constraints=[Linear(C, upper=9)])
        np.testing.assert_allclose(u, solver.solve(x).u0, atol=1e-4)
    with pytest.raises(ValueError, match="refused u_max at step 2"):
        code.profile(states, u_max=[1, 1, -2, 1])


def test_the_worst_case_is_no_less_than_chance_finds_and_repeats(tmp_path):
    code, box = Solver(**CART, x_max=[INF, 1.0]).generate_code(tmp_path), np.array([6, 1.2])
    worst, chance = code.worst_case(-box, box), code.profile(np.random.default_rng(1).uniform(-box, box, (100, 2)))
    assert (np.abs(worst.x0s) <= box).all() and worst.instructions.max() >= chance.instructions.max()
    np.testing.assert_array_equal(code.profile(worst.x0s).instructions, worst.instructions)
    for arguments, words in [((box, -box), r"low\[0\] is above high"), ((-box, [INF, 1]), "high")]:
        with pytest.raises(ValueError, match=words):
            code.worst_case(*arguments)


@pytest.mark.parametrize("core", ["m4f", "m55"])
def test_the_board_counts_a_long_run_and_a_deep_stack(tmp_path, core):
    (tmp_path / "main.c").write_text("""
        #include "board.h"
        int main(void)
        {
            volatile char deep[100000];
            uint64_t found[2] = {board_clock()};
            uint32_t rounds = 3600000;
            deep[0] = 1;
            __asm__ volatile("1: .rept 498\\n nop\\n .endr\\n subs %0, #1\\n bne.w 1b" : "+r"(rounds) : : "cc");
            found[0] = board_instructions_since(found[0]), found[1] = board_stack_used();
            return !board_write(board_open("found", 1), found, sizeof found);
        }
    """)
    emulator.build([tmp_path / "main.c"], tmp_path / "image", core)
    emulator.run(tmp_path / "image", core)
    assert np.fromfile(tmp_path / "found", "<i8") == pytest.approx([500 * 3_600_000, 100_000], abs=200)
