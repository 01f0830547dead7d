"""A quadrotor flies a fast figure of eight, by the real-time iteration. Needs CasADi and matplotlib.

Its stages grow longer along the horizon, so that a few of them see far ahead. Each one's length is a parameter.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc

DT, STEPS = 0.02, 300
LENGTHS = DT * 1.12 ** np.arange(16)  # s, of the stages: 0.86 in all
MASS, INERTIA, GRAVITY = 0.85, np.array([2.5e-3, 2.1e-3, 4.3e-3]), 9.81  # kg, kg m^2, m/s^2
TORQUES = np.array([[0.106], [0.106], [0.022]]) * [[1, -1, -1, 1], [-1, -1, 1, 1], [1, -1, 1, -1]]  # m, by each rotor
MOST_THRUST, MOST_SPIN = 7, 10  # N a rotor, rad/s
SIZES, RATES = np.array([4, 1.5, 0.5]), 2 * np.pi / 4 * np.array([1, 2, 1])  # m, rad/s: a lap takes 4 s


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product of two quaternions."""
    return np.append(a[0] * b[0] - a[1:] @ b[1:], a[0] * b[1:] + b[0] * a[1:] + np.cross(a[1:], b[1:]))


def rates(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The rates of position, attitude, velocity and spin, with time counted in stages of length p[0]."""
    q, velocity, spin = x[3:7], x[7:10], x[10:]
    up = product(product(q, np.array([0, 0, 0, 1.0])), q * [1, -1, -1, -1])[1:] / (q @ q)
    push = up * u.sum() / MASS - [0, 0, GRAVITY]
    turn = (TORQUES @ u - np.cross(spin, INERTIA * spin)) / INERTIA
    return p[0] * np.concatenate([velocity, product(q, np.append(0, spin)) / 2, push, turn])


def path(times: np.ndarray) -> np.ndarray:
    """The states that are wanted, which are level."""
    states = np.zeros((len(times), 13))
    states[:, :3], states[:, 3] = SIZES * np.sin(RATES * times[:, None]), 1
    states[:, 7:10] = SIZES * RATES * np.cos(RATES * times[:, None])
    return states


def fly() -> tuple[np.ndarray, np.ndarray]:
    """The states and the thrusts, from a hover."""
    model = tinympc.Model.from_ode(rates, 13, 4, dt=1, parameters=1, integrator="rk4", compile=True)
    shares, most = (LENGTHS / DT)[:, None, None], np.r_[np.full(10, np.inf), np.full(3, MOST_SPIN)]
    solver = tinympc.NonlinearSolver(
        model, Q=shares * np.diag([200, 200, 300, 0, 0, 0, 50, 5, 5, 5, 0.05, 0.05, 0.3]), R=shares * 0.1 * np.eye(4),
        horizon=len(LENGTHS), p=LENGTHS[:, None], u_ref=MASS * GRAVITY / 4, u_min=0, u_max=MOST_THRUST,
        x_min=-most, x_max=most, max_iter=1,
    )  # fmt: skip
    states, thrusts = [np.eye(13)[3]], []
    for step in range(STEPS):
        solver.update(x_ref=path(DT * step + np.cumsum(LENGTHS)))
        solver.prepare()  # while a robot would wait for its next reading
        thrusts.append(solver.step(states[-1]))
        states.append(model.step(states[-1], thrusts[-1], [DT]))
    return np.array(states), np.array(thrusts)


def tilt_of(states: np.ndarray) -> np.ndarray:
    """In degrees."""
    return np.degrees(2 * np.arcsin(np.hypot(states[:, 4], states[:, 5]) / np.linalg.norm(states[:, 3:7], axis=1)))


def draw(flight: tuple[np.ndarray, np.ndarray]) -> Figure:
    (states, thrusts), times = flight, DT * np.arange(STEPS + 1)
    figure, (above, tilt, rotors) = plt.subplots(3, layout="constrained", figsize=(7, 8))
    above.plot(*path(times)[:, :2].T, "--", color="gray", label="path")
    above.plot(*states[:, :2].T, label="flight")
    above.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    above.legend()
    tilt.plot(times, tilt_of(states))
    tilt.set(ylabel="tilt (degrees)")
    rotors.step(times[:-1], thrusts, where="post")
    rotors.set(xlabel="time (s)", ylabel="thrusts (N)")
    return figure


if __name__ == "__main__":
    draw(fly())
    plt.show()
