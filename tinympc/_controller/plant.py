"""A system as its controller meets it: sampled, delayed, and with its measured disturbances set apart."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import arrays
from .._base.arrays import Array, shown
from .._base.indices import check_indices
from .._base.sizes import Sizes, check_sizes
from .._problem.discretize import discretize
from . import modes
from .systems import System

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Plant:
    """x+ = A x + B t and y = C x + D t, about the operating point.

    Its ports are (u, d), and each entry of t is a tap: a port as it was some steps ago. So a dead time takes no
    states. Outputs whose dead times differ each follow their own copy of the system, or of the part that they show.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    taps: Indices
    """A port and a lag in each row."""
    nu: int
    nd: int
    x_copies: Indices
    """Which copy each state belongs to, and likewise each output."""
    y_copies: Indices
    spread: Array
    """x, from the system's own state."""
    gather: Array
    """And back. Where copies differ, it gives their mean."""

    @property
    def depth(self) -> int:
        """The rows of a history of the ports, with the present first, that the taps read."""
        return int(self.taps[:, 1].max(initial=0)) + 1

    def summed(self, M: Array) -> Array:
        """B or D, for ports that are held."""
        return M @ np.equal.outer(self.taps[:, 0], np.arange(self.nu + self.nd))

    def undelayed(self) -> tuple[Array, Array, Array, Array]:
        """The model from u, without its dead times."""
        return self.A, self.summed(self.B)[:, : self.nu], self.C, self.summed(self.D)[:, : self.nu]

    def respond(self, x: Array, history: Array, ports: Array) -> tuple[Array, Array]:
        """x and y at each of the times that `ports` has a row for. Its first row stands for that of the history."""
        series = np.vstack([history[:0:-1], ports])
        times = np.arange(len(history) - 1, len(series))[:, None]
        tapped = series[times - self.taps[:, 1], self.taps[:, 0]]
        states = [x]
        for push in tapped[:-1] @ self.B.T:
            states.append(self.A @ states[-1] + push)
        return np.array(states), states @ self.C.T + tapped @ self.D.T


def check_disturbances(disturbances: Any, system: System) -> list[int]:
    """Which of the system's inputs are measured disturbances."""
    count = system.B.shape[1]
    if disturbances is None or (isinstance(disturbances, list | tuple) and not disturbances):
        return []
    listed = list(check_indices("disturbances", disturbances, count) or ())
    if len(listed) == count:
        raise ValueError(f"disturbances is {shown(disturbances)}, which leaves the controller no input to move.")
    return listed


def check_delay(delay: Any, system: System) -> Array:
    """The dead time in steps from each of the system's inputs to each of its outputs."""
    steps, shape = arrays.real("delay", delay), system.D.shape
    if steps.shape != shape:
        why = f"one value for each of the system's inputs; or {shape}, from each input to each output"
        steps = np.repeat(arrays.vectors("delay", delay, shape[1], None, why), shape[0], axis=0)
    steps = np.where(np.abs(steps - steps.round()) < 1e-9, steps.round(), steps)  # as 0.3 / 0.1 is not quite 3
    if steps.min() < 0 or (not system.continuous and (steps % 1).any()):
        whole = "" if system.continuous else ", and whole for a discrete system"
        raise ValueError(f"delay is {shown(delay)}; expected a number of steps, zero or more{whole}.")
    check_sizes(Sizes(int(min(steps.max(), 1e12)) + 1, *system.B.shape))
    return steps


def sample(system: System, delay: Array, disturbances: list[int]) -> Plant:
    """The plant of a system whose inputs are each held for a step."""
    (order, count), ny = system.B.shape, len(system.C)
    ports = [j for j in range(count) if j not in disturbances] + disturbances
    nu, (A, B) = count - len(disturbances), _held(system, 1)
    delays, y_copies = np.unique(delay, axis=0, return_inverse=True)
    y_copies = y_copies.ravel()
    parts = [(np.eye(order), np.eye(order))]
    if len(delays) > 1:
        parts = [modes.shown_part(A, B, system.C[y_copies == copy]) for copy in range(len(delays))]
    x_copies = np.repeat(np.arange(len(parts)), [len(into) for into, _ in parts])
    nx = len(x_copies)

    columns: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(nx + ny))  # of B over D
    for copy, (into, _) in enumerate(parts):
        states, outputs = np.flatnonzero(x_copies == copy), np.flatnonzero(y_copies == copy)
        for port, j in enumerate(ports):
            lag, fraction = int(delays[copy, j]), delays[copy, j] % 1
            late = _held(system, 1 - fraction)[1][:, j] if fraction else B[:, j]  # once the new value has arrived
            columns[port, lag][states] += into @ late
            columns[port, lag + 1][states] += into @ (B[:, j] - late)
            # y is read just before u is set, so D can only pass on an input that was set earlier.
            passed = lag + (fraction > 0) if port >= nu else lag + 1 if system.continuous else max(lag, 1)
            columns[port, int(passed)][nx + outputs] += system.D[outputs, j]
    C = np.hstack([system.C * (y_copies == copy)[:, None] @ back for copy, (_, back) in enumerate(parts)])
    spread = np.vstack([into for into, _ in parts])
    gather = _mean_of(spread) if len(parts) > 1 else spread
    A = modes.block_diagonal(*(into @ A @ back for into, back in parts))
    B, D, taps = _tapped(columns, nx, ny)
    plant = Plant(A, B, C, D, taps, nu, len(disturbances), x_copies, y_copies, spread, gather)
    return _without_repeats(plant) if len(parts) > 1 else plant


def _mean_of(spread: Array) -> Array:
    return np.asarray(np.linalg.pinv(spread), np.float64)


def _held(system: System, share: float) -> tuple[Array, Array]:
    """The discrete A and B, over this share of a step."""
    if not system.continuous:
        return system.A, system.B
    assert system.dt is not None
    return discretize(system.A, system.B, share * system.dt)


def _tapped(columns: dict[tuple[int, int], Array], nx: int, ny: int) -> tuple[Array, Array, Indices]:
    """B, D and the taps, without those that do nothing."""
    taps = sorted(tap for tap, column in columns.items() if column.any())
    joined = np.reshape([columns[tap] for tap in taps], (len(taps), nx + ny)).T
    return joined[:nx], joined[nx:], np.array(taps, np.intp).reshape(-1, 2)


def _without_repeats(plant: Plant) -> Plant:
    """Copies of one integrator or growing mode differ only by inputs on their way, so taps can stand for all but one.

    As a state of its own, that difference would be a mode that no input moves.
    """
    units = modes.natural_units(plant.A, plant.summed(plant.B), plant.C, 1)
    A, B, C = plant.A * units.x / units.x[:, None], plant.B / units.x[:, None], plant.C * units.x
    (nx, ny), lags, last = C.T.shape, plant.taps[:, 1], plant.depth - 1
    slow = modes.hidden(A.T, np.zeros((1, nx)))

    def pushed(basis: Array, steps: int) -> Array:
        """The motion along `basis`, at `steps` + 1 after a pulse on each port."""
        ahead = [np.linalg.matrix_power(basis.T @ A @ basis, max(steps - lag, 0)) * (lag <= steps) for lag in lags]
        return plant.summed(np.einsum("tij,jt->it", np.array(ahead), basis.T @ B))

    if not slow.size or not lags.size:
        return plant
    repeats = slow @ modes.hidden(slow.T @ A.T @ slow, (pushed(slow, last) * units.u).T)
    if not 0 < repeats.shape[1] < nx:
        return plant
    kept = modes.null_space(repeats.T)
    columns: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(kept.shape[1] + ny))
    for (port, lag), column in zip(plant.taps.tolist(), np.vstack([kept.T @ B, plant.D]).T, strict=True):
        columns[port, lag] += column
    for lag in range(last):
        for port, column in enumerate((np.vstack([kept.T @ A, C]) @ repeats @ pushed(repeats, lag)).T):
            columns[port, lag + 1] += column
    B, D, taps = _tapped(columns, kept.shape[1], ny)
    spread = kept.T / units.x @ plant.spread
    return replace(
        plant, A=kept.T @ A @ kept, B=B, C=C @ kept, D=D, taps=taps, spread=spread, gather=_mean_of(spread),
        x_copies=np.zeros(kept.shape[1], np.intp), y_copies=np.zeros(ny, np.intp),
    )  # fmt: skip
