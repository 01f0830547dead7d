"""Models give the right steps and derivatives, however they are stated."""

import pickle
import subprocess
import sys

import casadi
import numpy as np
import pytest

import machines
import tinympc
from calls import python_calls
from machines import CAR, STEPS, compiled, in_python
from tinympc import Model, NonlinearSolver, models
from tinympc._base import progress


def differences(step, x, u):
    v, nx = np.r_[x, u], len(x)
    columns = [
        np.subtract(*(step(np, *np.split(v + s * h, [nx])) for s in (1, -1))) / 2e-5 for h in 1e-5 * np.eye(len(v))
    ]
    return np.transpose(columns)


def fresh_function(gain):
    """One that no other test has compiled."""
    x, u = casadi.SX.sym("x", 2), casadi.SX.sym("u")
    return casadi.Function("f", [x, u], [casadi.vertcat(x[1] * casadi.cos(x[0]), gain * u)])


@pytest.mark.parametrize("make", [compiled, in_python])
@pytest.mark.parametrize("plant", ["kinematic", "dynamic", "cart_pole"])
@pytest.mark.parametrize("speed", [0, 0.01, 9])
def test_steps_and_jacobians(make, plant, speed):
    model, (step, nx, nu), rng = make(plant), STEPS[plant], np.random.default_rng(0)
    x, u = rng.uniform(-1, 1, nx), rng.uniform(-0.5, 0.5, nu)
    x[3] = speed
    A, B, c = model.linearize(x, u)
    assert (model.nx, model.nu) == (nx, nu)
    np.testing.assert_allclose(model.step(x, u), step(np, x, u), rtol=1e-13, atol=1e-15)
    np.testing.assert_allclose(np.c_[A, B], differences(step, x, u), atol=1e-8)
    np.testing.assert_allclose(A @ x + B @ u + c, step(np, x, u), atol=1e-12)


def test_the_dynamic_bicycle_is_stable_at_every_speed():
    for speed in (0, 1e-3, 0.5, 5, 30):
        A, _, _ = compiled("dynamic").linearize([0, 0, 0, speed, 0, 0], [0, 0])
        assert np.abs(np.linalg.eigvals(A[4:, 4:])).max() < 1


def test_a_linearisation_serves_the_linear_solver():
    model, top = compiled("cart_pole"), np.array([0, 0, np.pi, 0])
    A, B, c = model.linearize(top, [0])
    solver, x = tinympc.Solver(A, B, 1, 0.1, 20, c=c, x_ref=top), top + 0.1
    for _ in range(200):
        x = model.step(x, solver.step(x))
    np.testing.assert_allclose(x, top, atol=1e-3)


def test_from_ode_is_rk4_even_if_the_rates_reuse_arrays():
    kept = np.empty(4)

    def rates(x, u):
        kept[:] = machines.cart_pole_rates(np, x, u)
        x[:], u[:] = 0, 0
        return kept

    x, u = np.array([0.1, 0.2, 2, -1]), np.array([3.0])
    np.testing.assert_allclose(
        Model.from_ode(rates, 4, 1, 0.05).step(x, u), STEPS["cart_pole"][0](np, x, u), rtol=1e-14
    )


def test_differences_at_the_edge_of_a_domain():
    with np.errstate(invalid="ignore"):
        A, B, _ = Model(lambda x, u: x + np.sqrt(u) ** 4 + u, 1, 1).linearize([1], [0])
    assert (A.item(), B.item()) == pytest.approx((1, 1), abs=1e-4)


@pytest.mark.quick
def test_a_compiled_step_calls_no_python():
    plant, problem, x0 = machines.flying(np.random.default_rng(0))
    step = NonlinearSolver(compiled(plant), **problem).step
    with python_calls() as calls:
        step(x0)
    assert calls == []


def test_casadi_graphs_with_tables_rows_and_structural_zeros():
    x, u = casadi.MX.sym("x", 1, 2), casadi.MX.sym("u")
    table = casadi.interpolant("table", "bspline", [np.arange(6.0)], np.arange(6.0) ** 2)
    function = casadi.Function("f", [x, u], [casadi.horzcat(table(x[0]) + u, casadi.MX(1, 1))])
    A, B, c = Model.from_casadi(function).linearize([2.5, 1], [1])
    np.testing.assert_allclose(np.c_[A, B, c], [[5, 0, 1, -6.25], [0, 0, 0, 0]], atol=1e-9)


def test_the_cache_spares_the_compiler_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("TINYMPC_CACHE", str(tmp_path))
    (tmp_path / "model").write_bytes(pickle.dumps(Model.from_casadi(fresh_function(2))))
    (library,) = (path for path in tmp_path.glob("*.*") if path.suffix != ".sha256")
    script = "import pickle; assert pickle.load(open('model', 'rb')).step([0, 3], [4]).tolist() == [3, 8]"
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    built = library.stat().st_mtime_ns
    subprocess.run(command, cwd=tmp_path, check=True)
    assert library.stat().st_mtime_ns == built
    start = library.read_bytes()[:5000]
    library.unlink()  # this process has it mapped
    library.write_bytes(start)
    subprocess.run(command, cwd=tmp_path, check=True)


def test_each_compiler_and_its_flags_have_their_own_library(tmp_path, monkeypatch):
    monkeypatch.setenv("TINYMPC_CACHE", str(tmp_path))
    function = fresh_function(7)
    for count, compiler in enumerate(["cc", "cc -fwrapv"], 1):
        monkeypatch.setenv("CC", compiler)
        assert Model.from_casadi(function).step([0, 3], [4]).tolist() == [3, 28]
        assert len(list(tmp_path.glob("*.sha256"))) == count


def test_a_cache_that_cannot_be_made_is_done_without(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TINYMPC_CACHE", str(tmp_path / "file" / "cache"))
    first, second = (Model.from_casadi(fresh_function(3)) for _ in range(2))
    assert first.step([0, 3], [4]).tolist() == [3, 12]
    assert first._function.address == second._function.address  # so it is compiled and loaded once


@pytest.mark.parametrize(("compiler", "cause", "gain"), [("missing-cc", "no C compiler", 4), ("false", "failed", 5)])
def test_without_a_compiler_it_warns_and_works(monkeypatch, compiler, cause, gain):
    monkeypatch.setenv("CC", compiler)
    with pytest.warns(RuntimeWarning, match=f"slower.*{cause}") as caught:
        model = Model.from_casadi(fresh_function(gain))
    assert caught[0].filename == __file__
    same = Model(lambda x, u: [x[1] * np.cos(x[0]), gain * u[0]], 2, 1)
    plan, expected = (NonlinearSolver(m, 1, 1, 4, x_ref=0.5).solve([1, 2]) for m in (model, same))
    assert plan.status == "solved"
    np.testing.assert_allclose(plan.u, expected.u, atol=1e-6)


def test_a_tilde_in_the_cache_is_the_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("TINYMPC_CACHE", "~/models")
    Model.from_casadi(fresh_function(8))
    assert any((tmp_path / "models").iterdir())


def test_a_long_model_is_compiled_in_pieces_and_shows_progress(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    x, u = casadi.SX.sym("x", 6), casadi.SX.sym("u", 1)
    after, mix = x, np.random.default_rng(0).uniform(-0.3, 0.3, (6, 6))
    for _ in range(16):
        after = after + 0.1 * casadi.sin(mix @ after + u)
    function, point = casadi.Function("long", [x, u], [after, casadi.jacobian(after, x)]), np.linspace(0, 1, 6)
    model = Model.from_ode(function.slice("rates", [0, 1], [0]), 6, 1, 1e-7, integrator="rk4")
    assert "Compiling rates" in capsys.readouterr().err
    np.testing.assert_allclose(
        (model.linearize(point, [0.2])[0] - np.eye(6)) / 1e-7, function(point, 0.2)[1], atol=1e-5
    )


def test_a_pickle_that_casadi_cannot_read_says_so():
    *_, state = Model.from_casadi(fresh_function(2)).__reduce__()
    state["origin"]["casadi"] = state["origin"]["casadi"][:16] + "pp" + state["origin"]["casadi"][18:]  # its version
    with pytest.raises(ValueError, match="newer CasADi"):
        Model.__new__(Model).__setstate__(state)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("has_table", [False, True])
@pytest.mark.parametrize(
    ("term", "words"), [(lambda x: 1e40 * casadi.exp(x - 95), r"1e\+40"), (casadi.erfinv, "erfinv")]
)
def test_what_a_chip_lacks_is_refused(tmp_path, has_table, term, words):
    x, u = casadi.MX.sym("x"), casadi.MX.sym("u")
    gain = casadi.interpolant("gain", "linear", [[0, 1]], [1, 2])(x) if has_table else 1
    solver = NonlinearSolver(Model.from_casadi(casadi.Function("f", [x, u], [term(x) + gain * u])), 1, 1, 2)
    with pytest.raises(ValueError, match=f"the model.*{words}"):
        solver.generate_code(tmp_path)


def test_importing_needs_no_casadi():
    script = "import sys, tinympc; tinympc.models.kinematic_bicycle(0.1, 2); assert 'casadi' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


X = casadi.SX.sym("x", 2)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Model(3, 1, 1), TypeError, "step is 3"),
        (lambda: Model(min, 0, 1), ValueError, "nx is 0"),
        (lambda: Model(min, 1, 1, jacobians=[]), TypeError, "jacobians is"),
        (lambda: Model.from_ode(min, 1, 1, 0), ValueError, "dt is 0"),
        (lambda: Model.from_casadi(min), TypeError, "expected a casadi.Function"),
        (lambda: Model.from_casadi(casadi.Function("f", [X], [X])), ValueError, "1 inputs"),
        (lambda: Model.from_casadi(casadi.Function("f", [X[0], X[1]], [X])), ValueError, "returns 2"),
        (lambda: Model(lambda x, u: None, 1, 1).step([0], [0]), TypeError, "the model returned None"),
        (lambda: Model(lambda x, u: [1, 2], 1, 1).step([0], [0]), ValueError, r"shape \(2,\); expected \(1,\)"),
        (lambda: Model(min, 1, 1, lambda x, u: 1).linearize([0], [0]), TypeError, "expected a pair"),
        (lambda: Model(lambda x, u: np.nan, 1, 1).linearize([0], [0]), ValueError, "not finite"),
        (lambda: compiled("kinematic").step([0, 0, 0], [0, 0]), ValueError, r"x has shape \(3,\)"),
        (lambda: models.kinematic_bicycle(0.1, -2), ValueError, "wheelbase is -2"),
        (lambda: models.dynamic_bicycle(**CAR | dict(kf=1e5)), ValueError, "kf is 1.*below zero"),
    ],
)
def test_bad_models(call, error, words):
    with pytest.raises(error, match=words):
        call()
