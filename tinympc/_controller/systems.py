"""Reads a python-control system, a scipy.signal system or a tuple of matrices."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._base import arrays
from .._base.arrays import Array, shown
from .._base.names import Names
from .._base.sizes import model_sizes
from .._problem.discretize import discretize
from . import modes

_IDLE = -0.5  # the pole of the unused state that a pure gain is given: it decays in either time base


class System(NamedTuple):
    """A state-space model, and the time step of its controller if that is known."""

    A: Array
    B: Array
    C: Array
    D: Array
    continuous: bool
    dt: float | None


def is_from(module: str, kinds: str, value: object) -> bool:
    """Whether `value` is one of these classes. If it is, their module has been imported, so we need not."""
    return any(isinstance(value, getattr(sys.modules.get(module), kind, ())) for kind in kinds.split())


def read_system(name: str, system: Any, dt: Any) -> System:
    """`system`, checked."""
    dt = None if dt is None else arrays.number("dt", dt)
    if isinstance(system, System):
        return system
    if isinstance(system, tuple | list) and len(system) in (3, 4):
        return System(*_matrices(*system), False, dt)
    if is_from("scipy.signal", "lti dlti", system):
        continuous, dt = time_base(name, (system.dt or True) if is_from("scipy.signal", "dlti", system) else 0, dt)
    elif is_from("control", "StateSpace TransferFunction", system):
        continuous, dt = time_base(name, system.dt, dt)
    else:
        raise TypeError(
            f"{name} is {shown(system)}; expected a linear system of python-control or scipy.signal, "
            "or the matrices (A, B, C) of a discrete one."
        )
    if hasattr(system, "A"):
        stateless = (_IDLE, np.zeros((1, system.D.shape[1])), np.zeros((len(system.D), 1)))
        A, B, C = (system.A, system.B, system.C) if system.A.size else stateless
        return System(*_matrices(A, B, C, system.D), continuous, dt)
    return from_fractions(name, _fractions(system), continuous, dt)


def from_fractions(name: str, fractions: list[list[tuple[Any, Any]]], continuous: bool, dt: float | None) -> System:
    """The system with this numerator and denominator for each output and input, highest powers first."""
    with refusing_overflow():
        return _without_repeats(System(*_realise(name, fractions), continuous, dt))


@contextmanager
def refusing_overflow() -> Iterator[None]:
    """For work on a plant whose numbers are finite, but may be too far from 1 to square or to invert."""
    try:
        with np.errstate(over="raise"):
            yield
    except FloatingPointError:
        raise ValueError(
            "The system's gains or the weights are so far from 1 that they overflow; check their units."
        ) from None


def names_of(system: Any, disturbances: list[int]) -> Names:
    """The labels that the user gave a python-control system."""
    if not is_from("control", "InputOutputSystem", system):
        return {}
    inputs = list(system.input_labels)
    names = dict(u=[name for j, name in enumerate(inputs) if j not in disturbances], y=list(system.output_labels))
    names |= dict(d=[inputs[j] for j in disturbances], x=list(system.state_labels or ()) * hasattr(system, "A"))
    own = {key: ["" if re.search(r"[uyx]\[\d+\]$", name) else name for name in names[key]] for key in names}
    return {key: listed for key, listed in own.items() if any(listed)}


def time_base(name: str, own: Any, dt: float | None) -> tuple[bool, float | None]:
    """Whether a system with this `dt` attribute, as python-control means it, is continuous; and the time step."""
    if own is None:
        raise ValueError(f"{name} has dt=None, so it may be continuous or discrete; make it with dt=0 or its period.")
    if own is True:
        return False, dt
    if own == 0:
        if dt is None:
            raise ValueError(f"{name} is continuous, so it needs dt; give the time between steps, as in dt=0.1.")
        return True, dt
    if dt is not None and not math.isclose(own, dt, rel_tol=1e-9):
        raise ValueError(f"dt is {dt:g}, but {name} is discrete with a period of {own:g}; give both the same.")
    return False, float(own)


def _matrices(A: Any, B: Any, C: Any, D: Any = 0) -> tuple[Array, Array, Array, Array]:
    nx, nu = model_sizes(A, B)
    A, B, C, D = (arrays.real(name, M) for name, M in zip("ABCD", (A, B, C, D), strict=True))
    ny = max(1, C.shape[-2] if C.ndim > 1 else C.size // nx)
    if D.size == 1 and not D.any():
        D = np.zeros((ny, nu))
    why = f"for {nx} states, {nu} inputs and {ny} outputs"
    return (
        arrays.matrices("A", A, (nx, nx), None, why)[0],
        arrays.matrices("B", B, (nx, nu), None, why)[0],
        arrays.matrices("C", C, (ny, nx), None, why)[0],
        arrays.matrices("D", D, (ny, nu), None, why)[0],
    )


def _fractions(system: Any) -> list[list[tuple[Any, Any]]]:
    """The numerator and denominator for each output and input."""
    if is_from("control", "TransferFunction", system):
        return [list(zip(*row, strict=True)) for row in zip(system.num, system.den, strict=True)]
    if is_from("scipy.signal", "ZerosPolesGain", system):  # its own conversion drops small coefficients
        return [[(system.gain * np.poly(system.zeros), np.poly(system.poles))]]
    return [[(numerator, system.den)] for numerator in np.atleast_2d(system.num)]


def _realise(name: str, fractions: list[list[tuple[Any, Any]]]) -> tuple[Array, Array, Array, Array]:
    """A companion block for each input and denominator. python-control needs Slycot to do this for several inputs."""
    D = np.zeros((len(fractions), len(fractions[0])))
    blocks: dict[tuple[int, tuple[float, ...]], Array] = {}  # the columns of C
    for i, j in np.ndindex(D.shape):
        top, bottom = (np.trim_zeros(arrays.real(name, part).ravel(), "f") for part in fractions[i][j])
        if not bottom.size:
            raise ValueError(f"{name} has a denominator of zero.")
        if len(top) > len(bottom):
            raise ValueError(f"{name} has more zeros than poles, so no state-space model; add the lag that it lacks.")
        top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom[1:] / bottom[0]
        D[i, j], rest = top[0], top[1:] - top[0] * bottom
        if rest.any():
            blocks.setdefault((j, tuple(bottom)), np.zeros((len(D), len(bottom))))[i] = rest
    blocks = blocks or {(0, (-_IDLE,)): np.zeros((len(D), 1))}
    A = modes.block_diagonal(*(np.vstack([np.negative(bottom), np.eye(len(bottom))[:-1]]) for _, bottom in blocks))
    B = np.vstack([np.outer(np.eye(len(bottom))[0], np.eye(D.shape[1])[j]) for j, bottom in blocks])
    return A, B, np.hstack(list(blocks.values())), D


def _without_repeats(system: System) -> System:
    """Drop the integrators and growing modes that blocks have in common, of which only one could be seen or moved."""
    A, B, C = system[:3]
    for transposed in (False, True):
        held = discretize(A, B, system.dt or 1) if system.continuous else (A, B)
        units = modes.natural_units(*held, C, 1)
        A_held, B_held, C_held = units.scale(*held, C)
        repeats = modes.hidden(A_held.T, B_held.T) if transposed else modes.hidden(A_held, C_held)
        if 0 < repeats.shape[1] < len(A):
            kept = modes.null_space(repeats.T)
            into, back = kept.T / units.x, kept * units.x[:, None]
            A, B, C = into @ A @ back, into @ B, C @ back
    return system._replace(A=A, B=B, C=C)
