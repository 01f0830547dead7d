"""The demo's flight, and the command that runs it."""

import subprocess
import sys

import numpy as np
import pytest

import tinympc
from tinympc import _cli
from tinympc._cli import demo


def test_the_flight_reaches_every_waypoint_and_rides_its_limits():
    flight = demo.fly()
    arrivals = flight.x[demo.STEPS_PER_LEG - 1 :: demo.STEPS_PER_LEG, :3]
    np.testing.assert_allclose(arrivals, demo.WAYPOINTS, atol=0.03)
    assert 0 <= flight.u.min() < 1e-9
    assert 2.2 - 1e-9 < flight.u.max() <= 2.2
    assert np.degrees(np.abs(flight.x[:, 3:5]).max()) == pytest.approx(20, abs=1e-6)


def test_the_command_prints_error_margins_and_times(tmp_path):
    ran = subprocess.run([sys.executable, "-m", "tinympc", "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")
    for heading in ("Tracking error", "Limit margins", "Step times"):
        assert heading in ran.stdout


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [([], 2, "usage: tinympc"), (["dmeo"], 2, "invalid choice"), (["--version"], 0, tinympc.__version__)],
)
def test_other_arguments(arguments, status, text, capsys):
    with pytest.raises(SystemExit) as ended:
        _cli.main(arguments)
    assert ended.value.code == status
    assert text in "".join(capsys.readouterr())
