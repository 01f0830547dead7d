"""Steps with more active limits than the active set has room for, and what `profile` says of them."""

import numpy as np
import pytest

from board import Out, needs_arm
from loops import LOOPS, Replay
from plants import LAG
from problems import CART, INF, random_problem
from reference import Program
from tinympc import Controller, Solver, discretize
from tinympc._firmware import emulator


def fenced(carts, horizon):
    """Each is told to go through a fence, and so rests on it at every stage."""
    A, B = discretize(np.eye(2 * carts, k=carts), np.eye(2 * carts, carts, -carts), 0.05)
    x_max, x_ref = np.r_[np.ones(carts), np.full(carts, INF)], np.r_[np.full(carts, 1.5), np.zeros(carts)]
    problem = dict(A=A, B=B, Q=np.eye(2 * carts), R=0.1 * np.eye(carts), horizon=horizon, u_min=-2, u_max=2)
    return problem | dict(x_max=x_max, x_ref=x_ref), np.r_[np.linspace(0.7, 0.95, carts), np.zeros(carts)]


@needs_arm
@pytest.mark.parametrize(("optimize", "core"), [("speed", "m4f"), ("size", "m7")])
def test_carts_rest_on_a_fence(tmp_path, optimize, core):
    problem, x = fenced(3, 60)
    code, states, inputs = Solver(**problem).generate_code(tmp_path, optimize=optimize), [], []
    for _ in range(12):
        best = Program(problem, x).solve()
        states.append(x), inputs.append(best.u[0])
        x = best.x[2]
    assert (best.x[:, :3] > 1 - 1e-6).sum() > 72
    profile = code.profile(states, core)
    assert code.capacity is None and (profile.status == "solved").all()
    np.testing.assert_allclose(profile.u, inputs, atol=1e-2)


def test_memory_grows_with_the_horizon_and_no_faster(tmp_path):
    short, long = (Solver(**fenced(3, horizon)[0]).generate_code(tmp_path, optimize="size") for horizon in (50, 200))
    assert long.ram < 4 * short.ram
    assert long.ram < Solver(**fenced(3, 200)[0]).generate_code(tmp_path).ram


@pytest.mark.parametrize("seed", range(8))
def test_random_problems_with_room_for_two(tmp_path, seed):
    problem, x0 = random_problem(seed, longest=12)
    firmware = Replay(tmp_path, problem, dtype=np.float64, capacity=2, optimize="size" if seed % 2 else "speed")
    best = Program(problem, x0).solve()
    u0 = best.u[0] if best.status == "solved" else None
    firmware.expect("step", x0, Out(np.shape(problem["B"])[-1]), results=[int(u0 is None), u0])
    firmware.verify("host")


@needs_arm
def test_a_profile_counts_what_the_steps_take(tmp_path):
    solver, states = Solver(**CART), [[0, 0], [9, 0]]
    code = solver.generate_code(tmp_path)
    profiles = {core: code.profile(states, core) for core in ("m0plus", "m4f")}
    for profile in profiles.values():
        np.testing.assert_allclose(profile.u, [solver.solve(x).u0 for x in states], atol=1e-4)
        assert 0 < profile.instructions[0] < profile.instructions[1] / 2
        assert profile.flash > code.flash and profile.ram > profile.stack > 0 and "2 of 2" in repr(profile)
    assert profiles["m0plus"].instructions[1] > 5 * profiles["m4f"].instructions[1]  # it has no FPU


@needs_arm
def test_a_controller_is_profiled_from_its_readings(tmp_path):
    controller, readings = Controller(LAG, 8, dt=0.4, u_max=1), [0, 0.1, 0.3]
    profile = controller.generate_code(tmp_path).profile(readings, y_ref=0.8)
    np.testing.assert_allclose(profile.u, [controller.step(y, 0.8) for y in readings], atol=1e-4)


def test_a_profile_names_what_is_wrong(tmp_path, monkeypatch):
    code = Solver(**LOOPS["rates"][0]).generate_code(tmp_path)
    for arguments, error, words in [
        (dict(x0s=np.zeros((2, 3))), ValueError, r"expected \(steps, 2\)"),
        (dict(x0s=[1, 0], core="m5"), ValueError, "core is"),
        (dict(x0s=[1, 0], y_ref=1), TypeError, "y_ref is given"),
    ]:
        with pytest.raises(error, match=words):
            code.profile(**arguments)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert emulator.missing_tools()
    with pytest.raises(RuntimeError, match="apt install"):
        code.profile([1, 0])
