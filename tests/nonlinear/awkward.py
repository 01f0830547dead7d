"""Problems whose start has no slope to go by, or whose cost is no sum of squares.

Each draws (step, nx, nu, keywords, x0, a guess at the inputs for IPOPT). The step runs on numbers and on symbols.
"""

import casadi
import numpy as np

from tinympc import Cost, Linear, Residual

INF = np.inf


def tanks(rng):
    count, valve, floor = rng.integers(1, 4), rng.uniform(0.15, 0.4), rng.choice([1e-4, 1e-6, 1e-10, 0])

    def step(x, u):
        flows = [u[0], *(valve * casadi.sqrt(casadi.fmax(x[i], floor)) for i in range(count))]
        return [x[i] + 0.5 * (flows[i] - flows[i + 1]) for i in range(count)]

    last = np.eye(count)[-1]
    problem = dict(Q=last, R=0.01, horizon=rng.integers(15, 40), x_ref=rng.uniform(0.5, 2) * last, u_min=0, u_max=1)
    return step, count, 1, problem, np.zeros(count), 0.5


def drag(rng):
    n, friction = rng.integers(2, 4), rng.uniform(0.1, 0.8)

    def step(x, u):
        speed = casadi.sqrt(sum(x[n + i] ** 2 for i in range(n)))
        return [x[i] + 0.1 * x[n + i] for i in range(n)] + [
            x[n + i] + 0.1 * (u[i] - friction * speed * x[n + i]) for i in range(n)
        ]

    problem = dict(
        Q=[1] * n + [0.1] * n, R=0.1, horizon=25, x_ref=[*rng.uniform(-4, 4, n), *[0] * n], u_min=-2, u_max=2
    )
    return step, 2 * n, n, problem, np.zeros(2 * n), 0.5


def rotors(rng):
    hover, arm = 10 ** rng.uniform(0, 3), rng.uniform(2, 8)

    def step(x, u):
        left, right = (4.905 * (u[i] / hover) ** 2 for i in range(2))
        push = [-(left + right) * casadi.sin(x[2]), (left + right) * casadi.cos(x[2]) - 9.81, arm * (right - left)]
        return [x[i] + 0.05 * rate for i, rate in enumerate([x[3], x[4], x[5], *push])]

    goal = [rng.uniform(-1, 1), rng.uniform(0.5, 2), 0, 0, 0, 0]
    problem = dict(Q=[10, 10, 1, 1, 1, 0.1], R=0.05 / hover**2, horizon=30, x_ref=goal, u_min=0, u_max=1.5 * hover)
    return step, 6, 2, problem, np.zeros(6), hover


def heater(rng):
    """Its power is the square, or the cube, of a current that has no bounds."""
    gain, power = 10 ** rng.uniform(-1, 1), rng.integers(2, 4)
    problem = dict(Q=1, R=0.01 * gain, horizon=15, x_ref=rng.uniform(1, 20))
    return lambda x, u: [0.9 * x[0] + gain * u[0] ** power], 1, 1, problem, [0], 1


def dead_zone(rng):
    zone = rng.uniform(0.02, 0.3)

    def step(x, u):
        force = casadi.fmax(u[0] - zone, 0) ** 2
        return [x[0] + 0.2 * x[1], 0.8 * x[1] + force]

    return step, 2, 1, dict(Q=[0, 1], R=0.01, horizon=12, x_ref=[0, rng.uniform(0.5, 2)], u_min=0, u_max=1), [0, 0], 0.8


def least_time(rng):
    """The last input is the duration, which is the same at every stage."""
    N, resistance, distance = rng.integers(12, 36), rng.choice([0, 0.1]), 10 ** rng.uniform(-0.5, 1.5)

    def step(x, u):
        h, push = u[1] / N, u[0] - resistance * x[1]
        return [x[0] + h * x[1] + h * h * push / 2, x[1] + h * push]

    end = Linear(C=np.eye(2), lower=[distance, 0], upper=[distance, 0], stages=[-1])
    change = np.array([[INF, INF]] + (N - 1) * [[INF, rng.choice([0, INF])]])
    problem = dict(Q=0, horizon=N, u_min=[-1, 0], u_max=[1, 40], du_min=-change, du_max=change, constraints=[end])
    return step, 2, 2, problem | (dict(R=0, r=[0, 1]) if rng.integers(2) else dict(R=[0, 1])), [0, 0], [0.1, 5]


def least_time_turn(rng):
    """The duration multiplies every rate."""

    def step(x, u):
        return [
            x[i] + u[2] / 15 * rate for i, rate in enumerate([u[0] * casadi.cos(x[2]), u[0] * casadi.sin(x[2]), u[1]])
        ]

    goal = [rng.uniform(2, 5), rng.uniform(-2, 2), rng.uniform(-0.5, 0.5)]
    problem = dict(Q=0, R=[0, 1e-2, 0], r=[0, 0, 1], horizon=15, u_min=[0, -1, 0], u_max=[1, 1, 15])
    problem["constraints"] = [Linear(C=np.eye(3), lower=goal, upper=goal, stages=[-1])]
    return step, 3, 3, problem, [0, 0, 0], [0.5, 0, 5]


def profit(rng):
    rate, worth, pumping = rng.uniform(1, 3), rng.uniform(1.5, 4), rng.uniform(0.05, 0.3)

    def step(x, u):
        made = rate * x[0] ** 2
        return [x[0] + 0.1 * (u[0] * (1 - x[0]) - made), x[1] + 0.1 * (made - u[0] * x[1])]

    scale = 10 ** rng.uniform(-3, 3)
    loss = Cost(lambda x, u: scale * (pumping * u[0] ** 3 - u[0] * (worth * x[1] - 0.5)))
    problem = dict(Q=0, R=0, horizon=rng.integers(15, 50), u_min=0, u_max=2, x_max=[0.5, INF], costs=[loss])
    return step, 2, 1, problem, rng.uniform(0.1, 0.4, 2), 0.5


def harvest(rng):
    """A stock that grows, and whose use has a falling worth."""
    growth, left = rng.uniform(0.1, 0.5), rng.uniform(0.1, 2)
    costs = [Cost(lambda x, u: -casadi.log(u[0] + 0.01)), Cost(lambda x: -left * x[0], states_only=True, stages=[-1])]
    problem = dict(Q=0, R=0, horizon=20, u_min=0, u_max=1, x_min=0.05, costs=costs)
    return lambda x, u: [x[0] + growth * x[0] * (1 - x[0]) - u[0]], 1, 1, problem, [rng.uniform(0.2, 1)], 0.01


def reach(rng):
    def hand(x):
        turns = [x[0], x[0] + x[1], x[0] + x[1] + x[2]]
        return [sum(map(casadi.cos, turns)), sum(map(casadi.sin, turns))]

    goal = rng.uniform(1, 3.3) * np.array([np.cos(turn := rng.uniform(-1.5, 1.5)), np.sin(turn)])
    costs = [Residual(hand, 10, goal, states_only=True)]
    problem = dict(Q=0, R=0.1, horizon=12, u_min=-2, u_max=2, costs=costs)
    return lambda x, u: [x[i] + 0.1 * u[i] for i in range(3)], 3, 3, problem, rng.uniform(0.2, 0.6, 3), 0


DRAWS = [tanks, drag, rotors, heater, dead_zone, least_time, least_time_turn, profit, harvest, reach]
