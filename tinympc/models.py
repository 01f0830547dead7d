"""Models of a car, in C with exact derivatives, for `NonlinearSolver`. Units are SI, and angles are in radians."""

from __future__ import annotations

from collections.abc import Iterable

from ._base import arrays
from ._nonlinear.model import Model, bicycle

__all__ = ["dynamic_bicycle", "kinematic_bicycle"]


def kinematic_bicycle(dt: float, wheelbase: float, *, angles: Iterable[int] = ()) -> Model:
    """Return the `Model` of a car whose wheels do not slip, integrated by RK4.

    The state is (x, y, heading, speed) of the rear axle, and the input is (acceleration, steering angle).

    Args:
        dt: The time step.
        wheelbase: The distance between the axles.
        angles: As for `Model`. With [2], the heading's error wraps.
    """
    return bicycle("kinematic", [arrays.number("dt", dt), arrays.number("wheelbase", wheelbase)], angles)


def dynamic_bicycle(
    dt: float, mass: float, inertia: float, lf: float, lr: float, kf: float, kr: float, *, angles: Iterable[int] = ()
) -> Model:
    """Return the `Model` of a car with linear tyres. It stays stable down to standstill, but is not valid in reverse.

    The state is (x, y, heading, forward speed, sideways speed, yaw rate) of the centre of mass, and the input is
    (acceleration, steering angle).

    Args:
        dt: The time step.
        mass, inertia: The car's mass, and its moment of inertia in yaw.
        lf, lr: The distances from the centre of mass to the front and rear axles.
        kf, kr: The cornering stiffness of the front and the rear axle: the side force for a radian of slip, as a
            negative number.
        angles: As for `Model`.
    """
    positive = [arrays.number(*item) for item in dict(dt=dt, mass=mass, inertia=inertia, lf=lf, lr=lr).items()]
    return bicycle("dynamic", [*positive, _stiffness("kf", kf), _stiffness("kr", kr)], angles)


def _stiffness(name: str, value: float) -> float:
    array = arrays.real(name, value)
    if array.size != 1 or array.item() >= 0:
        raise ValueError(
            f"{name} is {arrays.shown(value)}; expected one number below zero, such as -1e5, "
            "since a tyre's force opposes its slip."
        )
    return float(array.item())
