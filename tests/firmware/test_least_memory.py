"""With optimize="size", bounds on the inputs of a well-conditioned problem need no factor of the active rows."""

import numpy as np
import pytest

from board import MAX_ITER, NUMERICAL, SOLVED, Out, needs_arm
from loops import Replay
from problems import INF, quadrotor
from reference import Program
from tinympc import Solver


def dense(nx, nu, horizon, seed=0):
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((nx, nx)), rng.standard_normal((nx, nu))
    A *= 0.8 / np.abs(np.linalg.eigvals(A)).max()
    return dict(A=A, B=B, Q=np.eye(nx), R=0.3 * np.eye(nu), horizon=horizon, u_min=-1.0, u_max=0.7)


def relaxes(code):
    return "relax_rows" in (code.folder / "controller.c").read_text()


VARIANTS = {
    "responses in flash": dense(6, 3, 10),
    "responses in RAM": dense(16, 12, 8),
    "a gain for each stage": dense(6, 3, 10, 1) | dict(Qf=3 * np.eye(6), R_du=0.1 * np.eye(3)),
    "one-sided, fixed and free": dense(6, 4, 10, 2) | dict(u_min=[-INF, 0.2, -INF, -1], u_max=[0.1, 0.2, INF, INF]),
    "bounds for each stage": dense(6, 3, 10, 3) | dict(u_max=np.linspace(0, 1, 30).reshape(10, 3)),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", VARIANTS)
def test_from_no_limit_to_all_of_them_and_back(tmp_path, name, dtype):
    problem, rng = VARIANTS[name], np.random.default_rng(0)
    nx, nu = problem["B"].shape
    firmware = Replay(tmp_path, problem, dtype=dtype, optimize="size")
    assert relaxes(firmware.generated) and firmware.generated.capacity is None
    for size in (0.01, 1, 5, 40, 0.5, 5):
        x, x_ref = size * rng.standard_normal((2, nx))
        firmware.set("x_ref", x_ref, x_ref=x_ref)
        best = Program(problem | dict(x_ref=x_ref, u_prev=np.zeros(nu)), x).solve()
        if "R_du" in problem:
            firmware.set("u_prev", np.zeros(nu), u_prev=np.zeros(nu))
        firmware.expect("step", x, Out(nu), results=[SOLVED, best.u[0]])
        firmware.solver.update(u_prev=best.u[0])
        firmware.fly(best.x[1], 2)
    firmware.verify("host")


def test_a_wild_step_leaves_nothing_behind(tmp_path):
    problem, x = dense(6, 3, 10), np.full(6, 2.0)
    firmware = Replay(tmp_path, problem, optimize="size")
    for wild in (1e3, 1e6, 1e12, 1e30):
        firmware.expect("step", wild * x, Out(3), results=[None, None])
        firmware.fly(x, 1)
    firmware.expect("step", np.full(6, np.nan), Out(3), results=[NUMERICAL, np.zeros(3)])
    firmware.set("u_bounds", np.full(3, -INF), np.full(3, 0.1), u_min=-INF, u_max=0.1)
    firmware.fly(x, 2)
    firmware.expect("set_max_iter", 1, results=[0])
    firmware.expect("step", -3 * x, Out(3), results=[MAX_ITER, None])
    assert max(firmware.verify("host")[-1][1]) <= np.float32(0.1)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (quadrotor(10) | dict(x_min=None, x_max=None), {}),  # its rows are nearly dependent
        (dense(6, 3, 10) | dict(x_max=5.0), {}),
        (dense(6, 3, 10) | dict(max_iter=20), {}),
        (dense(6, 3, 10), dict(runtime_model=True)),
        (dense(6, 3, 10), dict(capacity=30)),
    ],
)
def test_what_it_might_not_finish_is_left_to_the_active_set(tmp_path, problem, options):
    assert not relaxes(Solver(**problem).generate_code(tmp_path, optimize="size", **options))


@needs_arm
def test_it_takes_less_than_half_of_the_ram(tmp_path):
    solver, states = Solver(**dense(16, 12, 10)), 4 * np.random.default_rng(0).standard_normal((3, 16))
    fast, small = (solver.generate_code(tmp_path / goal, optimize=goal).profile(states) for goal in ("speed", "size"))
    assert (small.status == "solved").all() and small.ram < fast.ram / 2 and small.flash < fast.flash
    np.testing.assert_allclose(small.u, [solver.solve(x).u0 for x in states], atol=1e-3)
