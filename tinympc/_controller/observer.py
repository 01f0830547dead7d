"""A Kalman filter for a plant's state and for the constant errors w of its model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._problem.arguments import Stated
from .._problem.lqr import lqr
from . import modes
from .modes import Units
from .plant import Indices, Plant

_WIDEST_NOISE = 1e3  # the ratio of two sensors' noises, past which the quieter counts as exact
_OFFSET_HASTE = 6  # how many times sooner than a load an offset is learnt: it has no lag to be seen through
_PATIENCE = {"inputs": 1.5, "outputs": 1.0}  # a filter with loads is chosen until it is this many times as slow


@dataclass(frozen=True, eq=False)
class Filter:
    """For the estimate e = (x, w). Each w is a load on an input, or an offset on an output."""

    plant: Plant
    sensors: list[int]
    errors: Indices
    """Which entry of (u, y) each w adds to."""
    units: Array
    """Of e."""
    y_units: Array
    constants: dict[str, Array]
    """As csrc/estimate/types.h has them."""

    @property
    def effects(self) -> Array:
        """What w adds to the next x, over what it adds to y."""
        return _effects(*self.plant.undelayed()[1::2])[:, self.errors]

    @property
    def error_dynamics(self) -> Array:
        """What a step does to the error of e."""
        A, C = (self.constants[name][:, : len(self.units)] for name in ("predict", "measure"))
        return A - self.constants["gain"] @ (C @ A)

    def all_errors(self, e: Array) -> Array:
        """One for each entry of (u, y)."""
        errors = np.zeros(self.plant.nu + len(self.plant.C))
        errors[self.errors] = e[len(self.plant.A) :]
        return errors

    def respond(self, e: Array, history: Array, ports: Array) -> tuple[Array, Array]:
        """As `Plant.respond`, with the errors."""
        loads, offsets = np.split(self.all_errors(e), [self.plant.nu])
        loads = np.pad(loads, (0, self.plant.nd))
        x, y = self.plant.respond(e[: len(self.plant.A)], history + loads, ports + loads)
        return x, y + offsets


def check_observed(plant: Plant, units: Units, sensors: list[int]) -> None:
    """Refuse a plant for which there is no filter."""
    A, _, C = units.scale(*plant.undelayed()[:3])
    if (growth := modes.hidden_growth(A, C[sensors])) > 1 - 1e-9:
        raise ValueError(
            f"The plant cannot be observed: it has a mode that does not decay (of magnitude {growth:.4g}) and that "
            "no measured output shows. Measure another output, or take that state out of the model."
        )


def design_filter(plant: Plant, units: Units, given: Stated) -> Filter:
    """For the checked arguments of `Controller`.

    Loads on the inputs can be cancelled sooner than the plant's own lag. But they are seen only through its inverse,
    which is slow near a zero or in a weak direction of its gain; and the plant may be quicker than they are learnt.
    """
    kind = given["loads"] if given["offset_free"] else "inputs"
    usual = {}
    if kind == "auto":  # whatever the smoothing, so that a change of that keeps the estimate's meaning
        usual = {name: _filter(plant, units, given | {"smoothing": 1}, name == "outputs") for name in _PATIENCE}
        slowest = {name: modes.radius(design.error_dynamics) if design else 1 for name, design in usual.items()}
        kind = min(usual, key=lambda name: slowest[name] ** _PATIENCE[name])
    design = usual[kind] if usual and given["smoothing"] == 1 else _filter(plant, units, given, kind == "outputs")
    if design is None:
        raise ValueError(
            "The plant cannot be observed well enough to compute a filter: a slow mode, or a load on an input, barely "
            'shows in the outputs. Measure another output, give loads="outputs", or check the model.'
        )
    return design


def _filter(plant: Plant, units: Units, given: Stated, at_outputs: bool) -> Filter | None:
    """It is designed in natural units, and returned in the plant's. None if its Riccati equation has no solution."""
    (nx, nu), ny, sensors = (len(plant.A), plant.nu), len(plant.C), given["measured"]
    A, B, C = units.scale(*plant.undelayed()[:3])
    D, y = plant.undelayed()[3] * units.u / units.y[:, None], units.y[sensors]
    learning = given["smoothing"] * max(given["horizon"], 12) / 3
    noise, rank = _sensor_noise(A, B, C[sensors], D[sensors], y, given)
    effects = _effects(B, D)[np.r_[:nx, np.add(sensors, nx)]]
    loads, offsets = list(range(nu)), [nu + sensors[i] for i in rank]
    candidates = (offsets + loads if at_outputs else loads + offsets) * given["offset_free"]
    errors = _distinct(np.vstack([A - np.eye(nx), C[sensors]]), effects, candidates)
    nw = len(errors)
    A_e = np.block([[A, effects[:nx, errors]], [np.zeros((nw, nx)), np.eye(nw)]])
    C_e = np.hstack([C[sensors], effects[nx:, errors]])

    # Most of the process noise is white and enters with the inputs, which keeps much of the tolerance of state feedback
    # to a wrong gain. It reaches the copies at different times. Each w is then learnt in about `learning` steps.
    drift, shaking = np.r_[np.ones(nu), np.zeros(ny)], np.full(nu, learning)
    drift[np.add(sensors, nu)] = noise / learning
    if at_outputs:  # that noise would pass for the offsets, so only an input with a load keeps it
        shaking[~np.isin(loads, errors)] = 0.1 * noise.min() / learning
        drift[np.add(sensors, nu)] *= _OFFSET_HASTE
    white = B * shaking**2 @ B.T * np.equal.outer(plant.x_copies, plant.x_copies)
    W = modes.block_diagonal(white, np.diag(drift[errors] ** 2))
    V = np.diag(noise**2 + D[sensors] ** 2 @ shaking**2)
    try:
        P = lqr(A_e.T, C_e.T, W, V)[1]
    except ValueError:
        return None
    gain = np.linalg.solve(C_e @ P @ C_e.T + V, C_e @ P).T

    e = np.r_[units.x, np.r_[units.u, units.y][errors]]
    pushed, passed = plant.summed(plant.B) / units.x[:, None], plant.summed(plant.D)[sensors] / y[:, None]
    # The first estimate explains y without offsets, unless the errors are meant to be those. It comes as near to rest
    # as that allows.
    used = np.r_[np.ones(nx), (errors < nu) | at_outputs]
    trust = 1 if given["y_noise"] is None else noise.min() / noise[:, None]
    seen = trust * C_e * used, trust * np.hstack([np.diag(1 / y), -passed])
    still = (A_e - np.eye(nx + nw))[:nx] * used, np.hstack([np.zeros((nx, len(y))), -pushed])
    constants = dict(
        start=e[:, None] * modes.ranked_least_squares(seen, still)[0],
        predict=np.hstack([e[:, None] * A_e / e, np.pad(plant.B, ((0, nw), (0, 0)))]),
        measure=np.hstack([y[:, None] * C_e / e, plant.D[sensors]]),
        gain=e[:, None] * gain / y,
    )
    if given["missing"] == "predict":
        rest = modes.ranked_least_squares((A - np.eye(nx), -pushed))[0]
        constants |= dict(
            at_rest=y[:, None] * (C[sensors] @ rest + passed),
            settled_root=e[:, None] * modes.square_root(P - gain @ C_e @ P),
            drift_root=e[:, None] * modes.square_root(W),
            deviations=np.sqrt(V.diagonal()) * y,
        )
    return Filter(plant, sensors, errors, e, units.y, constants)


def _effects(B: Array, D: Array) -> Array:
    """On the next x and on y, of an error in each entry of (u, y)."""
    return np.block([[B, np.zeros((len(B), len(D)))], [D, np.eye(len(D))]])


def _distinct(known: Array, effects: Array, candidates: list[int]) -> Indices:
    """The first candidate errors that can be told apart at rest. With one for each sensor, no offset is left."""
    chosen: list[int] = []
    for j in candidates:
        if modes.rank(np.hstack([known, effects[:, [*chosen, j]]])) > known.shape[1] + len(chosen):
            chosen.append(j)
    return np.array(chosen, np.intp)


def _sensor_noise(A: Array, B: Array, C: Array, D: Array, units: Array, given: Stated) -> tuple[Array, Indices]:
    """Each sensor's deviation, and the sensors from the least trusted on.

    By default it is what the inputs do to that sensor early in the horizon. With `y_noise` that holds for the best.
    """
    early = np.abs(C @ modes.step_responses(A, B, max(given["horizon"] // 4, 2)) + D).max(axis=0).sum(axis=1)
    early = np.where(early > modes.NEGLIGIBLE, early, 1)
    ratios = np.ones(len(C))
    if given["y_noise"] is not None and given["y_noise"].any():
        ratios = given["y_noise"] / units / early
        ratios = np.maximum(ratios, ratios.max() / _WIDEST_NOISE)
    return given["smoothing"] ** 2 * early * ratios / ratios.min(), np.argsort(-ratios, kind="stable")
