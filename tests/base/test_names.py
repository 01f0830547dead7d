"""Signals' names reach whatever shows them, and stay text there. Every public object has a short repr."""

import csv
import io
import json
import pickle
import subprocess

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import tinympc
from plants import TANKS
from problems import CART
from tinympc import Controller, Linear, NonlinearSolver, Solver, _cli, models, qp, simulate

AWKWARD = ["=1+1", "*/ #error no /* ??/", "$\\nocommand$", 'a\nb\x1b[2J,"c"', "°C \\", "x;@SUM(1)"]


def test_a_controller_takes_a_systems_labels():
    system = control.ss(TANKS, inputs=["pump", "rain", "valve"], outputs=["left", "right"])
    controller = pickle.loads(pickle.dumps(Controller(system, 5, dt=1, disturbances=[1], names={"y": ["a", "b"]})))
    assert (
        repr(controller)
        == "<Controller: 2 outputs (a, b), 2 inputs (pump, valve), 1 measured disturbance (rain), horizon 5, dt 1>"
    )
    assert "(" not in repr(Controller(TANKS, 5, dt=1))


@pytest.mark.parametrize("name", AWKWARD)
def test_a_name_stays_text(name, tmp_path, capsys):
    problem = CART | dict(x_max=[np.inf, 0.1], names={"x": ["place", name], "u": ["push"]})
    solver, shown = pickle.loads(pickle.dumps(Solver(**problem))), name.replace("\n", "\\n").replace("\x1b", "\\x1b")
    assert f"x_max[1] ({shown}) at step 1, against u_min[0] (push)" in solver.solve([0, 5]).message

    figure = simulate(solver, [0, 0], 3).plot()
    figure.canvas.draw()
    assert [panel.get_ylabel() for panel in figure.axes] == ["place", shown, "push"]
    plt.close(figure)

    solver.generate_code(tmp_path)
    assert " * u[0]: push\n" in (tmp_path / "controller.h").read_text("utf-8")
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Werror", "-fsyntax-only", "-xc", tmp_path / "controller.h"], check=True
    )

    (tmp_path / "p.json").write_text(json.dumps(problem, default=np.ndarray.tolist))
    assert _cli.main(["solve", str(tmp_path / "p.json"), "--x0", "0", "0", "--format", "csv"]) == 0
    text = capsys.readouterr().out
    assert [cell.replace("'", "") for cell in next(csv.reader(io.StringIO(text)))] == ["step", "place", shown, "push"]
    assert not any(cell.startswith(("=", "@")) for mark in ",;" for cell in text.split("\n")[0].split(mark))


def test_every_public_object_has_a_short_repr(tmp_path):
    solver, controller = Solver(**CART | dict(horizon=200)), Controller(TANKS, 50, dt=1)
    controller.step([0, 0], 1)
    rows, plan, program = np.ones((200, 1, 2)), solver.solve([1, 0]), (np.eye(30), np.ones(30), np.eye(30), -1, 1)
    car = NonlinearSolver(models.kinematic_bicycle(0.1, 2), 1, 1, 9, names={"u": ["pedal", "wheel"]})
    limit, code = Linear(rows, upper=1), Solver(**CART).generate_code(tmp_path)
    objects = [solver, controller, controller.plan, plan, plan.multipliers, plan.residuals, plan.status, car, car.model]
    objects += [tinympc.SolveError(plan), solver.solve_batch(np.ones((50, 2))), simulate(solver, [1, 0], 50), code]
    objects += [limit, tinympc.Cone(C=rows), tinympc.Ball(C=rows), tinympc.Output(rows), tinympc.Nonlinear(np.sin, 0)]
    objects += [tinympc.Residual(max, 1, rows), tinympc.Cost(max)]
    objects += [tinympc.Obstacle([0, 1], rows[:, 0], 1), tinympc.TinyMPC(), qp.Solver(*program), qp.solve(*program)]
    objects += [controller.margins(), tinympc.identify(np.arange(40) > 9, 1 - 0.8 ** np.arange(-10, 30).clip(0), 1)]
    objects += [tinympc.Switch(0, 1, stages=range(99)), tinympc.Levels(0, range(99)), tinympc.Exclusive([0, 1])]
    objects += [tinympc.Peak(rows)]
    estimator = tinympc.Estimator((0.9, 1), 1, 0, 1, 1, 1)
    objects += [estimator, tinympc.OutputFeedback(tinympc.Solver(0.9, 1, 1, 1, 5), estimator)]
    classes = {getattr(tinympc, name) for name in tinympc.__all__ if name[0].isupper()}
    assert classes <= set(map(type, objects))
    for text in (repr(each).replace(str(tmp_path), "") for each in objects):
        assert len(text) < 120 and "\n" not in text and " at 0x" not in text
    assert repr(limit) == "Linear(C=<array (200, 1, 2)>, upper=1)" and "(pedal, wheel)" in repr(car)
