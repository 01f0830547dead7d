"""What the samples in stored/ were made from, by the release that each stands for. Never replace a sample."""

import re
from pathlib import Path

import numpy as np

import tinympc
from tinympc import Ball, Cone, Controller, Linear, NonlinearSolver, Obstacle, Solver, models

STORED = Path(__file__).parents[1] / "stored"
CART = dict(A=[[1, 0.2], [0, 1]], B=[0.02, 0.2], Q=[3, 0.5], R=0.2, horizon=3, u_min=-1.5, u_max=1.5)


def results():
    """What users pickle besides solvers."""
    limits = [Linear([0, 1], upper=0.2), Ball(states=[0, 1], radius=9), Cone(states=[1, 0], slope=3)]
    solver = Solver(**CART, x_max=[np.inf, 4], constraints=limits[:2])
    plans = solver.solve([-3, 0]), solver.solve([0, 2]), solver.solve_batch([[-3, 0], [1, 0]])
    return limits, plans, tinympc.SolveError(plans[1]), tinympc.simulate(solver, [1, 0], 2)


def prototypes(folder):
    """The declarations and the constants in the headers of controllers of every kind."""
    moving = Linear(np.ones((3, 1, 2)), upper=np.ones((3, 1)))
    limits = [Ball(states=[0, 1], radius=9), moving, Linear([1, 0], [1], lower=-5, soft=3)]
    varying = dict(
        A=[CART["A"]] * 3, Q=[np.eye(2)] * 3, Qf=1, R_du=1, du_max=1, x_min=[-5, -np.inf], constraints=limits
    )
    Solver(**CART).generate_code(folder, "plain")
    Solver(**CART).generate_code(folder, "adaptive", runtime_model=True)
    Solver(**CART | varying).generate_code(folder, "varying", runtime_model=True)
    Solver(**CART, constraints=limits).generate_code(folder, "fixed", np.float64, runtime_rows=False)
    Controller((0.9, [[0.2, 0.1]], 1), 5, disturbances=[1], u_max=6).generate_code(folder, "observed")
    limits = [Obstacle([0, 1], np.ones((3, 2)), 1), Linear(D=[1, 1], upper=3)]
    car = NonlinearSolver(models.kinematic_bicycle(0.2, 2.5), 1, 1, 3, u_max=1, du_max=1, constraints=limits)
    car.generate_code(folder, "car")
    headers = "".join(path.read_text() for path in sorted(Path(folder).glob("*.h")))
    return sorted(set(re.findall(r"^(?:(?:int|void|typedef) .*;|#define \w+ \d+|    \w+ = -?\d)", headers, re.M)))
