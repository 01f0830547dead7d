"""Plants with sensors, and two judges that share nothing with the package: a Kalman filter in NumPy, and IPOPT.

A problem is the keywords of `Estimator`, with a casadi.Function or an (A, B) for its model. z is x, and then all of p.
"""

import casadi
import numpy as np
from scipy.linalg import block_diag

import tinympc

INF = np.inf


def symbolic(function, *sizes):
    symbols = [casadi.SX.sym(f"v{i}", size) for i, size in enumerate(sizes)]
    return casadi.Function("f", symbols, [casadi.vertcat(*function(*symbols))])


def stepped(rates, dt, *sizes):
    """One step of RK4."""

    def step(x, *held):
        slopes = [0 * x]
        for share in (0, 0.5, 0.5, 1):
            slopes.append(casadi.vertcat(*rates(x + share * dt * slopes[-1], *held)))
        return [x + dt / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])]

    return symbolic(step, *sizes)


def root(deviation, size):
    return np.array(deviation, float) if np.ndim(deviation) == 2 else np.diag(np.broadcast_to(deviation, size) * 1.0)


class Plant:
    """A problem's equations in z."""

    def __init__(self, problem):
        model, measure, p = problem["model"], problem["measure"], problem.get("p", [])
        self.nx, self.z0, self.angles = len(problem["x0"]), np.r_[problem["x0"], p] * 1.0, problem.get("angles", [])
        self.nu = model.numel_in(1) if callable(model) else np.shape(model[1])[1]
        z, u = casadi.SX.sym("z", len(self.z0)), casadi.SX.sym("u", self.nu)
        x, q = z[: self.nx], casadi.vertcat(*casadi.vertsplit(z)[self.nx :])
        after = (
            model(*[x, u, q][: model.n_in()]) if callable(model) else casadi.DM(model[0]) @ x + casadi.DM(model[1]) @ u
        )
        after = casadi.vertcat(after, q)
        y = measure(*[x, q][: measure.n_in()]) if callable(measure) else casadi.DM(np.array(measure, float)) @ x
        self.f = casadi.Function("f", [z, u], [after, casadi.jacobian(after, z)])
        self.h = casadi.Function("h", [z], [y, casadi.jacobian(y, z)])
        self.G0, self.G = (
            block_diag(root(problem[of_x], self.nx), root(problem.get(of_p, 0), len(p)))
            for of_x, of_p in (("x0_error", "p_error"), ("process_noise", "p_drift"))
        )
        self.V = root(problem["measurement_noise"], y.numel())
        self.estimated = (np.arange(len(self.z0)) < self.nx) | self.G0.any(axis=1) | self.G.any(axis=1)
        self.lower, self.upper = (
            np.r_[
                np.broadcast_to(problem.get(f"x_{end}", far), self.nx),
                np.broadcast_to(problem.get(f"p_{end}", far), len(p)),
            ]
            for end, far in (("min", -INF), ("max", INF))
        )

    def moved(self, z, u):
        return self.f(z, u)[0].full().ravel()

    def wrapped(self, y):
        return np.where(np.isin(np.arange(len(y)), self.angles), (y + np.pi) % (2 * np.pi) - np.pi, y)


class Kalman(Plant):
    """The extended filter, in Joseph's form. It knows of no bounds."""

    def __init__(self, problem):
        super().__init__(problem)
        self.z, self.P = self.z0.copy(), self.G0 @ self.G0.T

    @property
    def sigma(self):
        return np.sqrt(np.abs(self.P.diagonal())) + 1e-7 * np.abs(self.z) + 1e-10

    def step(self, y, u=None):
        if u is not None:
            A = self.f(self.z, u)[1].full()
            self.z, self.P = self.moved(self.z, u), A @ self.P @ A.T + self.G @ self.G.T
        (expected, C), seen = (part.full() for part in self.h(self.z)), ~np.isnan(y)
        C, R = C[seen], self.V[seen] @ self.V[seen].T
        K = np.linalg.solve(C @ self.P @ C.T + R, C @ self.P).T
        left = np.eye(len(self.z)) - K @ C
        self.z, self.P = self.z + K @ self.wrapped(y - expected.ravel())[seen], left @ self.P @ left.T + K @ R @ K.T
        return self.z[: self.nx]


def recorded(truth, steps, seed=0, lost=lambda k: False):
    """The plant's z from its `x0` and `p` on, under sines, and the arguments of each step."""
    plant, rng, path, calls = Plant(truth), np.random.default_rng(seed), [], []
    z, held = plant.z0, ()
    for k in range(steps):
        y = plant.wrapped(plant.h(z)[0].full().ravel() + plant.V @ rng.standard_normal(plant.V.shape[1]))
        path.append(z)
        calls.append((np.where(lost(k), np.nan, y), *held))
        held = (np.sin(0.17 * k * np.arange(1, plant.nu + 1)),)
        z = plant.moved(z, *held) + plant.G @ rng.standard_normal(plant.G.shape[1])
    return np.array(path), calls


def closed(step, truth, waiting, steps, noise=1, lost=lambda k: False):
    """The plant's z at each reading, and each input that answered one."""
    plant, rng, inputs, path = Plant(truth), np.random.default_rng(0), list(waiting), []
    z = plant.z0
    for k in range(steps):
        y = plant.h(z)[0].full().ravel() + noise * plant.V @ rng.standard_normal(len(plant.V))
        path.append(z)
        inputs.append(step(np.where(lost(k), np.nan, y)))
        z = plant.moved(z, inputs[k]) + noise * plant.G @ rng.standard_normal(plant.G.shape[1])
    return np.array(path), np.array(inputs[len(waiting) :])


def most_likely(problem, calls, guess):
    """By IPOPT from this path: the last z of the likeliest path through all the readings, or None."""
    plant, opti = Plant(problem), casadi.Opti()
    Z, cost = opti.variable(len(plant.z0), len(calls)), 0
    for k, (y, *u) in enumerate(calls):
        expected, G = (plant.f(Z[:, k - 1], *u)[0], plant.G) if k else (casadi.DM(plant.z0), plant.G0)
        w, seen = opti.variable(G.shape[1]), np.flatnonzero(~np.isnan(y)).tolist()
        opti.subject_to([Z[:, k] == expected + casadi.DM(G) @ w, opti.bounded(plant.lower, Z[:, k], plant.upper)])
        cost += casadi.sumsqr(w)
        if seen:
            weight = casadi.DM(np.linalg.inv(plant.V[seen] @ plant.V[seen].T))
            cost += casadi.bilin(weight, casadi.DM(y[seen]) - plant.h(Z[:, k])[0][seen])
    opti.minimize(cost)
    opti.set_initial(Z, np.transpose(guess[: len(calls)]))
    options = dict(print_level=0, sb="yes", tol=1e-10, bound_relax_factor=0, max_iter=200)
    opti.solver("ipopt", dict(print_time=False, expand=True, show_eval_warnings=False), options)
    try:
        return np.ravel(opti.solve().value(Z[:, -1]))
    except RuntimeError:
        return None


def estimator_of(problem, **changes):
    problem = problem | changes
    if isinstance(problem["model"], casadi.Function):
        problem["model"] = tinympc.Model.from_casadi(problem["model"])
    return tinympc.Estimator(**problem)


def z_of(estimator):
    return np.r_[estimator.x, estimator.p]


def deviations(estimator, plant):
    """Of all of z."""
    sigma = np.full(len(plant.z0), 1e-9)
    sigma[plant.estimated] += np.sqrt(estimator.covariance.diagonal())
    return sigma


def assert_is_kalman(estimator, problem, calls, within=1e-4, before=lambda k, kalman: None):
    """The estimate and its covariance, in the filter's own deviations."""
    kalman = Kalman(problem)
    for k, call in enumerate(calls):
        before(k, kalman)
        estimator.step(*call), kalman.step(*call)
        assert estimator.status == "solved"
        assert np.abs((z_of(estimator) - kalman.z) / kalman.sigma).max() < within, f"step {k}"
        error = estimator.covariance - kalman.P[np.ix_(kalman.estimated, kalman.estimated)]
        assert np.abs(error / np.outer(*[kalman.sigma[kalman.estimated]] * 2)).max() < within, f"step {k}"


def random_linear(seed):
    """Of any sizes, ranks and units, with correlated readings."""
    rng = np.random.default_rng(seed)
    nx, nu, ny = rng.integers(1, [10, 4, 6])
    X, Y = (10 ** rng.uniform(-2, 2, (size, 1)) for size in (nx, ny))
    A = np.linalg.qr(rng.standard_normal((nx, nx)))[0] * rng.choice([0, 0.8, 1, 1, 1.03], nx)
    return dict(
        model=(X * A / X.T, X * rng.standard_normal((nx, nu))),
        measure=Y * rng.standard_normal((ny, nx)) / X.T,
        x0=X[:, 0] * rng.standard_normal(nx),
        x0_error=X * rng.standard_normal((nx, rng.integers(1, nx + 3))),
        process_noise=0.2 * X * rng.standard_normal((nx, rng.integers(1, nx + 3))),
        measurement_noise=0.3 * Y * (np.eye(ny) + seed % 2 * np.tri(ny) * rng.uniform(-0.5, 0.5, (ny, ny))),
    )


def swing(x, u, p):
    """A pendulum. p is its damping, its length, and the offset of its gyro."""
    return [x[1], 2 * u[0] - p[0] * x[1] - 9.81 / p[1] * casadi.sin(x[0])]


def numpy_swing(x, u, p):
    return [x[1], 2 * u[0] - p[0] * x[1] - 9.81 / p[1] * np.sin(x[0])]


def lorenz(x, u, p):
    return [10 * (x[1] - x[0]) + u[0], x[0] * (p[0] - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]


def drone(x, u, p):
    """Position, tilt and their rates, under two thrusts. p is the wind."""
    side, up = -(u[0] + u[1]) * casadi.sin(x[2]), (u[0] + u[1]) * casadi.cos(x[2])
    return [x[3], x[4], x[5], side + 0.4 * (p[0] - x[3]), up - 9.81 - 0.4 * x[4], 12 * (u[1] - u[0])]


CART = dict(
    model=(np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])), measure=[[1, 0]], x0=[0, 0], x0_error=1,
    process_noise=[[0.001], [0.02]], measurement_noise=0.01,
)  # fmt: skip
PENDULUM = dict(
    model=stepped(swing, 0.05, 2, 1, 3), measure=symbolic(lambda x, p: [p[1] * casadi.sin(x[0]), x[1] + p[2]], 2, 3),
    x0=[0.5, 0], x0_error=0.4, process_noise=[0, 0.03], measurement_noise=[0.02, 0.05],
    p=[1.4, 1.2, 0], p_error=[0.4, 0, 0.1], p_drift=[0.02, 0, 0],
)  # fmt: skip
SWUNG = PENDULUM | dict(x0=[0.9, -0.4], p=[1, 1.2, 0.08])
FENCE = dict(x_min=[-INF, -1.2], x_max=[0.87, INF], p_min=[1.35, 0, -1])  # which that swing does not keep
LORENZ = dict(
    model=stepped(lorenz, 0.04, 3, 1, 1), measure=[[1, 0, 0]], x0=[2, 2, 22], x0_error=4, process_noise=0.05,
    measurement_noise=0.5, p=[25], p_error=3,
)  # fmt: skip
SATURATING = dict(  # whole steps of Gauss and Newton swing ever wider on it
    model=(np.eye(1), 0.1 * np.eye(1)), measure=symbolic(lambda x: [casadi.atan(x[0])], 1), x0=[3], x0_error=4,
    process_noise=0.02, measurement_noise=0.02,
)  # fmt: skip
DRAINING = dict(  # its model is not defined below the bound
    model=symbolic(lambda x, u, p: [x[0] + 0.1 * (0.3 + 0.25 * u[0] - p[0] * casadi.sqrt(x[0]))], 1, 1, 1),
    measure=[[1]], x0=[0.5], x0_error=1, process_noise=0.003, measurement_noise=0.1, x_min=1e-4,
    p=[0.5], p_error=0.5, p_drift=0.002, p_min=0,
)  # fmt: skip
DRONE = dict(
    model=stepped(drone, 0.05, 6, 2, 1), measure=np.eye(6)[[0, 1, 5]], x0=np.zeros(6), x0_error=0.1,
    process_noise=[0, 0, 0, 0.005, 0.005, 0.01], measurement_noise=[0.01, 0.01, 0.005], p=[0], p_error=3, p_drift=0.01,
)  # fmt: skip
WINDY = DRONE | dict(x0=[0.1, -0.1, 0.02, 0, 0, 0], p=[3], p_drift=0)


def cart_solver(**changes):
    problem = dict(Q=[10, 1], R=0.1, R_du=1, horizon=15, x_ref=[2, 0], u_min=-2, u_max=2, u_prev=0.5)
    return tinympc.Solver(*CART["model"], **problem | changes)


def drone_solver():
    return tinympc.NonlinearSolver(
        tinympc.Model.from_casadi(DRONE["model"]), Q=[10, 10, 0, 1, 1, 0.1], R=0.1, R_du=0.5, horizon=15,
        x_ref=[1, 0.5, 0, 0, 0, 0], u_ref=4.905, u_prev=4.905, u_min=2, u_max=7, p=[0],
    )  # fmt: skip
