"""The layers for PyTorch and JAX. Those are large, so these tests run only where they are installed, as in CI."""

import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from problems import CART, INF
from tinympc import Linear, SolveError, Solver

PROBLEM = CART | dict(horizon=5, x_max=[INF, 0.55], R_du=0.1, constraints=[Linear([1, 1], lower=-2.6, soft=9)])
STARTS, GOALS = np.array([[-3, 0], [0.2, 0.1], [-1, 0.5]]), np.array([[0, 0], [1, 0], [-4.0, 0]])
WEIGHT, LOWER = np.array([[3, 0.2], [0.2, 0.5]]), np.array([-2.5, -2.7, -2.2])
STUCK = np.array([[-3, 0], [0, 5.0], [-1, 0.5]])


def named(Q, A, x_ref, lower):
    return dict(shared=dict(Q=Q, A=A), each={"x_ref": x_ref, "constraints[0].lower": lower})


@pytest.fixture
def torch():
    module = pytest.importorskip("torch")
    return module, import_module("tinympc.torch").solve


@pytest.fixture
def jax():
    module = pytest.importorskip("jax")
    module.config.update("jax_enable_x64", True)
    return module, import_module("tinympc.jax").solve


def test_the_package_loads_neither():
    code = "import sys, tinympc; from tinympc import *; assert not {'torch', 'jax'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_torch_agrees_with_differences(torch):
    (torch, solve), solver = torch, Solver(**PROBLEM)
    tensors = [
        torch.tensor(v, dtype=torch.float64, requires_grad=True) for v in (STARTS, WEIGHT, CART["A"], GOALS, LOWER)
    ]
    assert torch.autograd.gradcheck(lambda x, *rest: solve(solver, x, **named(*rest)), tensors, atol=1e-5)
    assert torch.autograd.gradcheck(lambda x, r: solve(solver, x[0], each=dict(x_ref=r[0])), [tensors[0], tensors[3]])
    np.testing.assert_array_equal(solver.solve(STARTS[0]).u, Solver(**PROBLEM).solve(STARTS[0]).u)


def test_torch_keeps_single_precision_and_the_problem_of_its_forward_pass(torch):
    (torch, solve), solver = torch, Solver(**PROBLEM)
    R = torch.tensor(0.2, requires_grad=True)
    x, u = solve(solver, STARTS, dict(R=R))
    expected = sum(solver.gradients(x0, du=np.ones((5, 1)))["R"].item() for x0 in STARTS)
    solver.update(Q=100)
    u.sum().backward()
    assert x.dtype == R.grad.dtype == torch.float32 and R.grad.item() == pytest.approx(expected, rel=1e-5)


def test_in_torch_a_failed_member_is_named_or_has_no_gradient(torch):
    (torch, solve), solver = torch, Solver(**PROBLEM)
    with pytest.raises(SolveError, match='Member 1 of the batch ended "infeasible"'):
        solve(solver, torch.tensor(STUCK))
    gradients = []
    for rows in ([0, 1, 2], [0, 2]):
        x0s, Q = (torch.tensor(v, requires_grad=True) for v in (STUCK, WEIGHT))
        solve(solver, x0s[rows], dict(Q=Q), failed="zero")[0].square().sum().backward()
        gradients.append(torch.cat([x0s.grad, Q.grad]))
    np.testing.assert_allclose(*gradients, atol=1e-12)


def by_differences(function, at, h=1e-6):
    return np.stack([(function(at + h * e) - function(at - h * e)) / (2 * h) for e in np.eye(len(at))], axis=-1)


def plans(Q, x0s=STARTS):
    return Solver(**PROBLEM | dict(Q=Q)).solve_batch(x0s).u


def test_torch_func_agrees_with_differences(torch):
    (torch, solve), solver, Qs = torch, Solver(**PROBLEM), np.array([[3, 0.5], [1, 2]])
    expected = np.array([by_differences(plans, Q) for Q in Qs])
    tensors, starts = torch.tensor(Qs, requires_grad=True), torch.tensor(STARTS)

    def inputs(Q, x0s=starts):
        return solve(solver, x0s, dict(Q=Q))[1]

    def agree(found, expected):
        np.testing.assert_allclose(found.detach(), expected, atol=1e-6)

    agree(torch.vmap(inputs, 1)(tensors.T), [plans(Q) for Q in Qs])
    agree(torch.vmap(torch.func.jacrev(inputs))(tensors), expected)
    each = torch.vmap(torch.vmap(torch.func.grad(lambda Q, x0: inputs(Q, x0).sum()), (None, 0)), (0, None))
    agree(each(tensors, starts), expected.sum(axis=(2, 3)))
    agree(torch.func.jacrev(lambda Q: torch.vmap(inputs, (None, 0))(Q, starts))(tensors[0]), expected[0])
    torch.vmap(inputs)(tensors).sum().backward()
    agree(tensors.grad, expected.sum(axis=(1, 2, 3)))


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")  # of PyTorch's own forward mode
@pytest.mark.parametrize("power", [1, 2])  # a linear loss hands the layer a constant
def test_torch_refuses_the_derivatives_that_it_lacks(torch, power):
    (torch, solve), solver = torch, Solver(**PROBLEM)
    Q, functional = torch.tensor([3, 0.5], dtype=torch.float64, requires_grad=True), torch.autograd.functional

    def loss(Q):
        return (solve(solver, STARTS, dict(Q=Q))[1] ** power).sum()

    (gradient,) = torch.autograd.grad(loss(Q), Q, create_graph=True)
    expected = by_differences(lambda Q: (plans(Q) ** power).sum(), np.array([3, 0.5]))
    np.testing.assert_allclose(gradient.detach(), expected, atol=1e-6)
    for lacking in (
        lambda: torch.autograd.grad(loss(Q - 0.1 * gradient), Q),
        lambda: functional.hessian(loss, Q),
        lambda: functional.jvp(loss, Q, Q),
        lambda: functional.jacobian(loss, Q, vectorize=True),
        lambda: torch.func.hessian(loss)(Q),
        lambda: torch.func.jacrev(torch.func.grad(loss))(Q),
        lambda: torch.func.jacfwd(loss)(Q),
    ):
        with pytest.raises(RuntimeError, match="tinympc's layer"):
            lacking()


def test_torch_follows_tensors_into_lists(torch):
    (torch, solve), solver = torch, Solver(**PROBLEM)
    a, b = (torch.tensor(v, dtype=torch.float64, requires_grad=True) for v in (3, 0.2))
    assert torch.autograd.gradcheck(lambda a, b: solve(solver, [(b, 0.1)], dict(Q=[[a, b], [b, 0.5]])), (a, b))
    assert solve(solver, STARTS, dict(Q=[a.float(), 1]))[1].dtype == torch.float32
    with pytest.raises(ValueError, match=r"Q lists items of shapes \(\) and \(2,\)"):
        solve(solver, STARTS, dict(Q=[a, [0, 1]]))
    with pytest.raises(TypeError, match="Q is 'one'"):
        solve(solver, STARTS, dict(Q=[a, "one"]))


def test_in_torch_a_start_may_change_in_place_before_the_backward_pass(torch):
    (torch, solve), solver = torch, Solver(**PROBLEM)
    Q, x0s = torch.tensor([3, 0.5], dtype=torch.float64, requires_grad=True), torch.tensor(STARTS)
    u = solve(solver, x0s, dict(Q=Q))[1]
    x0s += 1
    u.sum().backward()
    np.testing.assert_allclose(Q.grad, by_differences(lambda Q: plans(Q).sum(), np.array([3, 0.5])), atol=1e-6)


@pytest.mark.parametrize("apart", ["", "R", "A"])
def test_the_default_terminal_weight_passes_its_gradient_on_beside_a_failed_member(torch, apart):
    """Members with one model and weights share the work, and the first of these fails."""
    (torch, solve), x0s = torch, STUCK[[1, 0, 2]]
    given = dict(A=np.array(CART["A"], float), Q=WEIGHT, R=np.array(0.2))
    if apart:
        given[apart] = np.multiply.outer([1, 1.01, 0.99], given[apart])

    def inputs(*tensors):
        shared = dict(zip(given, tensors, strict=True))
        each = {apart: shared.pop(apart)} if apart else {}
        return solve(Solver(**PROBLEM), x0s, shared, each, failed="zero")[1][1:]

    assert torch.autograd.gradcheck(inputs, [torch.tensor(v, requires_grad=True) for v in given.values()], atol=1e-5)


def test_torch_takes_an_empty_batch_and_names_a_wrong_count(torch):
    (torch, solve), solver = torch, Solver(**PROBLEM)
    R = torch.tensor(0.2, requires_grad=True)
    u = solve(solver, STARTS[:0], dict(R=R), dict(x_ref=GOALS[:0]))[1]
    u.sum().backward()
    assert u.shape == (0, 5, 1) and R.grad == 0
    with pytest.raises(ValueError, match=r"R has shape \(\); expected a leading axis of 3"):
        solve(solver, STARTS, each=dict(R=R))


def test_jax_follows_lists_and_refuses_the_derivatives_that_it_lacks(jax):
    (jax, solve), solver = jax, Solver(**PROBLEM)

    def loss(a):
        return solve(solver, STARTS, dict(Q=[a, 0.5]))[1].sum()

    assert jax.grad(loss)(3.0) == pytest.approx(by_differences(lambda Q: plans(Q).sum(), np.array([3, 0.5]))[0], 1e-5)
    for lacking in (jax.hessian(loss), jax.grad(jax.grad(loss)), jax.grad(jax.jit(jax.grad(loss)))):
        with pytest.raises(NotImplementedError, match="tinympc's layer"):
            lacking(3.0)
    with pytest.raises(TypeError, match="forward-mode"):
        jax.jacfwd(loss)(3.0)
    with pytest.raises(ValueError, match="Q is no array"):
        solve(solver, STARTS, dict(Q=[jax.numpy.ones(2), 1]))


def test_jax_agrees_with_differences(jax):
    (jax, solve), solver = jax, Solver(**PROBLEM)
    function = jax.jit(lambda x, *rest: solve(solver, x, **named(*rest)))
    arguments = (STARTS, WEIGHT, np.array(CART["A"], float), GOALS, LOWER)
    import_module("jax.test_util").check_grads(function, arguments, 1, modes=["rev"], eps=1e-6, atol=1e-5, rtol=1e-5)


def test_jax_maps_over_anything(jax):
    (jax, solve), solver = jax, Solver(**PROBLEM)

    def loss(R, x0s, x_ref):
        return (solve(solver, x0s, dict(R=R), dict(x_ref=x_ref))[1] ** 2).sum()

    slopes, Rs = jax.grad(loss, (0, 1, 2)), np.array([0.1, 0.5])
    mapped = jax.jit(jax.vmap(jax.vmap(slopes, (None, 0, 0)), (0, None, None)))(Rs, STARTS, GOALS)
    for i, j in np.ndindex(2, 3):
        for found, expected in zip(mapped, slopes(Rs[i], STARTS[j], GOALS[j]), strict=True):
            np.testing.assert_allclose(found[i, j], expected, atol=1e-9)
    batched = jax.vmap(slopes, (0, None, None))(Rs, STARTS, GOALS)
    np.testing.assert_allclose(batched[0], mapped[0].sum(axis=1), atol=1e-9)
    jacobian = jax.jacrev(lambda x0: solve(solver, x0)[1][0])(STARTS[1])
    np.testing.assert_allclose(jacobian, solver.solve(STARTS[1]).gains[0], atol=1e-6)


def test_jax_in_single_precision_with_a_failed_member(jax):
    (jax, solve), solver = jax, Solver(**PROBLEM)
    starts = jax.numpy.asarray(STUCK, np.float32)
    with pytest.raises(SolveError, match="Member 1 of the batch"):
        solve(solver, starts)
    gradient = jax.jit(jax.grad(lambda x0s: solve(solver, x0s, failed="zero")[0].sum()))(starts)
    assert gradient.dtype == np.float32 and not gradient[1].any()
    np.testing.assert_allclose(gradient[2], solver.gradients(STUCK[2], np.ones((6, 2)))["x0"], rtol=1e-5)


def test_the_example_learns_the_weights_and_writes_firmware(torch, tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "learn_weights.py"))
    history, solver = example["learn"]()
    np.testing.assert_allclose(history[-1, 1:], example["PILOT"], rtol=0.05)
    assert all(axes.has_data() for axes in example["draw"](history).axes)
    assert "controller.c" in solver.generate_code(tmp_path).files
