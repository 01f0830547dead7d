"""What an estimator is stated with, checked."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import Array, entry
from .._base.indices import check_angles
from .._base.spelling import advice
from .._problem.settings import check_dtype
from .functions import Equation, check_measure, check_model

SETTABLE = ("x0", "x0_error", "process_noise", "measurement_noise", "p", "p_error", "p_drift")
_FIXED = ("model", "measure", "window", "x_min", "x_max", "p_min", "p_max", "angles", "dtype")
_LARGEST = {"float32": 1e18, "float64": 1e150}  # of a number that is squared
_LEAST_OWN_NOISE = {"float32": 1e-5, "float64": 1e-12}  # the share of a reading's that no other has


@dataclass(frozen=True, eq=False)
class Stated:
    """Each error and noise is a root G of its covariance G G', with no more columns than rows, and none of zeros."""

    model: Equation
    measure: Equation
    window: int
    lower: Array
    """On x, and then on all of p."""
    upper: Array
    angles: tuple[int, ...]
    dtype: str
    x0: Array
    x0_error: Array
    process_noise: Array
    measurement_noise: Array
    """An upper triangle."""
    p: Array
    p_error: Array
    p_drift: Array

    @property
    def uncertain(self) -> list[int]:
        """The parameters that have an error or a drift."""
        return [int(i) for i in np.flatnonzero(self.p_error.any(axis=1) | self.p_drift.any(axis=1))]

    def keywords(self) -> dict[str, Any]:
        """Those of `Estimator`."""
        nx, own = len(self.x0), {name: getattr(self, name) for name in (*SETTABLE, "window", "angles", "dtype")}
        bounds = dict(x_min=self.lower[:nx], x_max=self.upper[:nx], p_min=self.lower[nx:], p_max=self.upper[nx:])
        every = dict(model=self.model.stated, measure=self.measure.stated, **own, **bounds)
        return {name: value for name, value in every.items() if len(self.p) or name.partition("_")[0] != "p"}


def state(given: dict[str, Any]) -> Stated:
    """From the arguments of `Estimator`."""
    model, dtype = check_model(given["model"]), check_dtype(given["dtype"])
    window, nx = arrays.integer("window", given["window"], 1), model.function.nx
    x0, p = arrays.vector("x0", given["x0"], nx, "state"), _parameters(given["p"], model.function.parameters)
    measure = check_measure(given["measure"], model, x0, p)
    count = model.function.parameters or measure.function.parameters
    if measure.function.parameters not in (0, count):
        raise ValueError(f"measure takes {measure.function.parameters} parameters, but the model has {count}.")
    if len(p) and not count:
        raise ValueError("p is given, but neither the model nor measure takes any; leave it out, or give a Model some.")
    p = _parameters(given["p"], count)

    (x_min, x_max), (p_min, p_max) = _bounds(given, "x", nx, "state"), _bounds(given, "p", count, "parameter")
    angles = check_angles(given["angles"], measure.function.size)
    fixed = model, measure, window, np.r_[x_min, p_min], np.r_[x_max, p_max], angles, dtype
    none = np.zeros((0, 0))
    return restate(Stated(*fixed, x0, none, none, none, p, none, none), {name: given[name] for name in SETTABLE})


def restate(stated: Stated, changes: dict[str, Any]) -> Stated:
    """With these keywords of `update`."""
    nx, count, ny = len(stated.x0), len(stated.p), stated.measure.function.size
    checked: dict[str, Any] = {}
    for name, value in changes.items():
        if name in _FIXED:
            raise TypeError(f"update cannot change {name}; make a new Estimator with it.")
        if name not in SETTABLE:
            raise TypeError(f"update has no keyword {name}; {advice(name, SETTABLE)}")
        if name == "x0":
            checked[name] = arrays.vector(name, value, nx, "state")
        elif name == "p":
            checked[name] = (
                _parameters(value, count)
                if count
                else arrays.vector(name, () if value is None else value, 0, "parameter")
            )
        elif name == "measurement_noise":
            checked[name] = _sensor_root(_root(name, value, ny, "reading"), stated.dtype)
        elif name.startswith("p_"):
            checked[name] = _root(name, 0 if value is None else value, count, "parameter")
        else:
            checked[name] = _root(name, value, nx, "state")
        check_range(name, checked[name], stated.dtype)
    stated = replace(stated, **checked)

    outside = (stated.p < stated.lower[nx:]) | (stated.p > stated.upper[nx:])
    outside[stated.uncertain] = False
    if outside.any():
        raise ValueError(f"{entry('p', outside, stated.p)}, which is known, but lies outside p_min and p_max.")
    return stated


def in_precision(stated: Stated, dtype: Any) -> Stated:
    """For firmware, if that precision can hold it."""
    return restate(replace(stated, dtype=check_dtype(dtype)), {name: getattr(stated, name) for name in SETTABLE})


def check_range(name: str, array: Array, dtype: str) -> None:
    """Refuse what that precision cannot square."""
    if (largest := np.abs(array).max(initial=0)) > _LARGEST[dtype]:
        raise ValueError(f"{name} has an entry of {largest:g}, which is too large for {dtype}; change its units.")


def check_readings(y: Any, size: int, dtype: str) -> Array:
    """(size,), with NaN for those that did not arrive."""
    readings = arrays.real("y", y, lost=True)
    if readings.size != size or readings.squeeze().ndim > 1:
        raise ValueError(f"y has shape {readings.shape}; expected ({size},), with NaN for a reading that is lost.")
    check_range("y", np.nan_to_num(readings), dtype)
    return readings.reshape(size)


def narrowed(G: Array) -> Array:
    """A root of G G' with no more columns than rows, and none of zeros."""
    G = G[:, G.any(axis=0)]
    return G if G.shape[1] <= len(G) else narrowed(_triangle(G))


def _triangle(G: Array) -> Array:
    """An upper triangle that is a root of G G', by the QR factors of its rows in reverse."""
    return np.asarray(np.linalg.qr(G[::-1].T, "r")).T[::-1, ::-1]


def _parameters(p: Any, count: int) -> Array:
    """If no count is known, p itself says."""
    if p is None and count:
        raise ValueError(f"p is missing; give the {count} parameters, with a guess for each that is estimated.")
    given = arrays.real("p", () if p is None else p)
    return arrays.vector("p", given, count or given.size, "parameter")


def _root(name: str, value: Any, size: int, noun: str) -> Array:
    G = arrays.real(name, value)
    if not size and G.any():
        raise ValueError(f"{name} is given, but there is no p; give the model or measure some parameters.")
    if G.ndim == 2 and len(G) == size:
        return narrowed(G)
    if size and G.shape not in ((), (size,)):
        raise ValueError(
            f"{name} has shape {G.shape}; expected one standard deviation, or ({size},) with one for each {noun}, "
            f"or a matrix G of {size} rows whose covariance is G G'."
        )
    if (G < 0).any():
        raise ValueError(f"{entry(name, G < 0, G)}; a standard deviation cannot be negative.")
    return narrowed(np.eye(size) * G) if size else np.zeros((0, 0))


def _sensor_root(G: Array, dtype: str) -> Array:
    """An upper triangle of full rank."""
    check_range("measurement_noise", G, dtype)
    sizes = np.abs(G).max(axis=1, initial=0)
    if (exact := sizes < 1 / _LARGEST[dtype]).any():
        raise ValueError(
            f"measurement_noise is {sizes[exact][0]:g} for reading {np.argmax(exact)}; in {dtype} it must be at least "
            f"{1 / _LARGEST[dtype]:g}. For an exact sensor, give the size of its last digit."
        )
    if G.shape[1] == len(G) and np.count_nonzero(G) == np.count_nonzero(G.diagonal()):
        return np.abs(G)
    V = _triangle(G)
    if V.shape[1] < len(V) or (np.abs(V.diagonal()) < _LEAST_OWN_NOISE[dtype] * sizes).any():
        raise ValueError(
            "measurement_noise is singular, so a mix of the readings would be exact; give each a noise of its own."
        )
    return V


def _bounds(given: dict[str, Any], letter: str, size: int, noun: str) -> tuple[Array, Array]:
    sides = []
    for name, far in ((f"{letter}_min", -np.inf), (f"{letter}_max", np.inf)):
        if given[name] is not None and not size:
            raise ValueError(f"{name} is given, but there is no p; give the model or measure some parameters.")
        value = far if given[name] is None else given[name]
        sides.append(arrays.vectors(name, value, size, None, f"one value for each {noun}", limit=True)[0])
    lower, upper = sides
    if (crossed := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        raise ValueError(
            f"{entry(f'{letter}_min', crossed, lower)} and {entry(f'{letter}_max', crossed, upper)}; "
            "no number lies between them."
        )
    return lower, upper
