"""What `Controller` refuses, and how it says so."""

import copy

import control
import numpy as np
import pytest
import scipy.signal

from plants import LAG, PUMPED, TANKS, s
from tinympc import Controller

GROWING = np.diag([0.5, 1.2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(dt=None), "system is continuous, so it needs dt"),
        (dict(system=scipy.signal.lti([1], [1, 1]), dt=None), "needs dt"),
        (dict(system=LAG.sample(0.1)), "dt is 0.5, but system is discrete with a period of 0.1"),
        (dict(system=control.tf(1, [1, 1], None)), "dt=None"),
        (dict(system=(1, 1)), "system is .1, 1.; expected a linear system"),
        (dict(system=s + 1), "more zeros than poles"),
        (dict(system=(GROWING, [1, 1], [1, 0, 0])), r"C has shape \(3,\)"),
        (dict(system=(GROWING, [1, 1], [1, np.nan])), r"C\[1\] is nan"),
        (dict(system=(GROWING, [1, 1], [1, 0])), "cannot be observed.*magnitude 1.2"),
        (dict(system=control.ss([[0, 1], [0, -1]], [[0], [1]], [[0, 1]], 0)), "cannot be observed.*magnitude 1"),
        (dict(system=(GROWING, [1, 0], [1, 1])), "cannot be held at a reference.*no input moves"),
        (dict(system=(GROWING, [1, 1], np.eye(2)), Qy=[1, 0]), "only in outputs whose weight is zero"),
        (dict(system=s / (s + 1) ** 2), "cannot be held at a reference: its steady-state gain"),
        (dict(system=(GROWING, [1, 1], np.eye(2)), measured=[0]), "no measured output shows"),
        (dict(measured=[2]), "measured is .2.; expected one or more distinct indices"),
        (dict(loads="states"), "loads is 'states'"),
        (dict(missing="skip"), "missing is 'skip'"),
        (dict(y_noise=[1, 2], measured=[0]), "y_noise has shape .2,.*each sensor"),
        (dict(y_noise=-1), "y_noise is -1"),
        (dict(delay=np.ones((3, 2))), r"delay has shape \(3, 2\).*or \(2, 2\)"),
        (dict(r=np.ones((4, 2))), r"r has shape \(4, 2\).*\(10, 2\)"),
        (dict(u_ref=[1, 2, 3]), "u_ref has shape"),
        (dict(names={"y": ["level"]}), r'names\["y"\] is .*expected 2 strings'),
        (dict(names={"outputs": "a"}), "names has the key 'outputs'"),
        (dict(horizon=0), "horizon is 0"),
        (dict(horizon=10**9), "GiB"),
        (dict(delay=10), "horizon is 10, but an input takes 10 steps"),
        (dict(delay=-1), "delay is -1"),
        (dict(delay=1e12), "GiB"),
        (dict(system=LAG.sample(0.5), delay=1.5), "whole for a discrete system"),
        (dict(disturbances=[0, 1]), "no input to move"),
        (dict(disturbances=[2]), "disturbances is .2.; expected one or more distinct indices from 0 to 1"),
        (dict(control_horizon=11), "control_horizon is 11"),
        (dict(control_horizon=[]), r"control_horizon is \[\]"),
        (dict(control_horizon=[1, 0]), r"control_horizon\[1\] is 0"),
        (dict(Qy=[1, 2, 3]), "Qy has shape .3,.*each output"),
        (dict(R_du=-1), "R_du is not positive semidefinite"),
        (dict(y_min=2, y_max=1), r"y_min\[0\] is 2 and y_max\[0\] is 1"),
        (dict(u_max=[1, 2, 3]), "u_max has shape .3,.*each input"),
        (dict(du_min=0.1), "du_min <= 0 <= du_max"),
        (dict(y_soft=-1), "y_soft is -1"),
        (dict(smoothing=0), "smoothing is 0"),
        (dict(offset_free="no"), "offset_free is 'no'"),
        (dict(method="newton"), "method is 'newton'"),
    ],
)
def test_a_bad_argument_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Controller(**dict(system=PUMPED, horizon=10, dt=0.5) | changes)


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        ("step", dict(y=[0, np.nan], y_ref=0, d=0), r"y\[1\] is nan"),
        ("step", dict(y=1.0, y_ref=0, d=0), "y is one number"),
        ("step", dict(y=[0, 0], y_ref=np.zeros((4, 2)), d=0), r"y_ref has shape \(4, 2\).*\(10, 2\)"),
        ("step", dict(y=[0, 0], y_ref=0), "d is missing"),
        ("step", dict(y=[0, 0], y_ref=0, d=np.zeros(12)), r"d has shape \(12,\)"),
        ("update", dict(Qy=2, u_min=5), r"u_min\[0\] is 5"),
        ("step", dict(y=[0, 0], d=0), "y_ref is missing"),
        ("set_estimate", dict(x=[1]), "x has shape"),
        ("update", dict(system=PUMPED, Qy=3), "system has 2 outputs and 2 inputs; expected 2 outputs and 3"),
        ("update", dict(system=(GROWING, [[1, 1, 1], [0, 0, 0]], np.eye(2))), "no input moves"),
        ("update", dict(delay=10, y_op=3), "an input takes 10 steps"),
        ("update", dict(horizon=2), "cannot change horizon"),
        ("update", dict(umax=2), "did you mean u_max"),
    ],
)
def test_a_refused_call_changes_nothing(call, arguments, message):
    controller = Controller(TANKS, 10, dt=0.5, disturbances=[2], u_max=1)
    controller.step([0.1, 0.2], 1, 0.5)
    untouched = copy.copy(controller)
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(controller, call)(**arguments)
    assert controller.step([0.3, 0.1], 0.2, 0.4) == pytest.approx(untouched.step([0.3, 0.1], 0.2, 0.4), abs=1e-12)


@pytest.mark.parametrize("gain", [1e-300, 1e-320])
def test_a_gain_that_overflows_is_named(gain):
    with pytest.raises(ValueError, match="overflow"):
        Controller((0.5, gain, 1), 5)
