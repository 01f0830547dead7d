"""Closed loops that are run in Python and replayed in firmware."""

import numpy as np

from board import SOLVED, Firmware, Out
from problems import CART, INF, quadrotor
from tinympc import Ball, Cone, Linear, Output, Solver, discretize

POINT_A, POINT_B = discretize(np.eye(6, k=3), np.eye(6, 3, k=-3), 0.1)
RAMP = np.linspace(1, 1.2, 8)[:, None, None]

# (keywords, x0), each with its limits active.
LOOPS = {
    "quadrotor": (quadrotor(10), np.r_[2, -1, 1, np.zeros(9)]),
    "rates": (dict(CART, du_min=-0.4, du_max=0.4, R_du=np.eye(1), u_prev=[0.5]), [3, 0]),
    "soft": (
        dict(CART, x_min=[-INF, -0.8], x_soft=50, constraints=[Linear([[1, 1]], [[0.5]], lower=0.3, soft=20)]),
        [3, 0],
    ),
    "varying": (
        dict(CART, B=RAMP * CART["B"], Q=RAMP * CART["Q"], c=0.01 * RAMP[:, 0] * [1, -1], u_min=-RAMP[:, 0]),
        [3, 0],
    ),
    "cones": (
        dict(
            A=POINT_A, B=POINT_B, c=POINT_B @ [0, 0, -9.8], Q=np.eye(6), R=0.1 * np.eye(3), u_ref=[0, 0, 9.8],
            horizon=8, constraints=[Cone(inputs=[0, 1, 2], slope=0.3), Ball(states=[3, 4], radius=2)],
        ),
        [5, -4, 3, 0, 0, 0],
    ),
    "priced": (
        dict(
            CART, q=[0.1, 0], x_min=[-INF, -0.8], x_price=4, costs=[Output([[1, 0.5]], [[0.2]], 2, 0.1)],
            constraints=[Linear(D=[[1]], lower=0, upper=0, price=0.5, stages=[0, 1, 2])],
        ),
        [3, 0],
    ),
    "store": (
        dict(A=1, B=[0.9, -1.1], Q=0, R=0, horizon=8, r=np.outer([1, 3, 2, 5, 1.5, 4, 6, 2.5], [1, -1]),
             u_min=0, u_max=1, x_min=0, x_max=2.5),
        [1],
    ),
    "yielding cones": (
        dict(CART, constraints=[Cone(C=[[0, 1], [1, 0]], offset=[0, 0.1], slope=0.2, price=3),
                                Ball(C=[[1, 0], [0, 2]], radius=0.5, soft=20, stages=[-1])]),
        [3, 0],
    ),
    "ended": (
        dict(CART, R=5 * np.eye(1), Qf=np.eye(2), c=[0.01, 0], x_max=[INF, 1.0],
             constraints=[Linear([[1, 0], [1, 1], [0, -1], [1, -1], [-1, 0]], upper=0.1, stages=[-1])]),
        [0.1, 0.2],
    ),
    "singular": (dict(CART, R=np.zeros((1, 1)), Qf=np.eye(2), Q=np.diag([1.0, 0.1])), [3, 0]),
}  # fmt: skip


class Replay(Firmware):
    """Firmware beside a double-precision `Solver`, whose plans are what the firmware must match."""

    def __init__(self, folder, problem, settings=None, name="controller", dtype=np.float32, **options):
        super().__init__(folder, "float" if dtype == np.float32 else "double")
        self.generated = Solver(**problem, **settings or {}).generate_code(folder, name, dtype, **options)
        self.solver, self.name, self.checks = Solver(**problem), name, []
        self.tol = 2e-3 if dtype == np.float32 else 2e-5

    def expect(self, function, *arguments, results, tol=None):
        """`results` is what the function returns, and then its `Out`s; None is not checked."""
        self.call(f"{self.name}_{function}", *arguments)
        self.checks.append((function, results, tol or self.tol))

    def set(self, function, *arguments, **keywords):
        """Call a setter, and give Python the keywords that should amount to the same."""
        self.solver.update(**keywords)
        if "_ref" in function or "u_prev" in function:
            self.call(f"{self.name}_set_{function}", *arguments, returns=False)
        else:
            self.expect(f"set_{function}", *arguments, results=[0])

    def fly(self, x, steps):
        """Returns the last state."""
        for _ in range(steps):
            plan = self.solver.solve(x)
            assert plan.status == "solved"
            self.expect("step", x, Out(plan.u0.size), results=[SOLVED, plan.u0])
            self.solver.update(u_prev=plan.u0)
            x = plan.x[1]
        self.expect("get_plan", Out(plan.x.size), Out(plan.u.size), results=[0, plan.x, plan.u], tol=5 * self.tol)
        return x

    def verify(self, core, flags=()):
        """Returns the results."""
        found = [results if isinstance(results, list) else [results] for results in self.run(core, flags=flags)]
        for i, (results, (function, expected, tol)) in enumerate(zip(found, self.checks, strict=True)):
            assert expected[0] in (None, results[0]), f"call {i}, {function}, returned {results[0]}"
            for result, value in zip(results[1:], expected[1:], strict=True):
                if value is not None:
                    np.testing.assert_allclose(result, np.ravel(value), tol, tol, err_msg=f"call {i}, {function}")
        return found
