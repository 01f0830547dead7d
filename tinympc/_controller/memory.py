"""What a controller remembers of its plant, and how that passes to another design, another model or a pickle."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._engine.core import Observer, constant
from . import modes
from .observer import Filter
from .systems import System

NO_ESTIMATE, ESTIMATING = map(constant, ("NO_ESTIMATE", "ESTIMATING"))
_CAUTION = 1e-2  # a motion that shows in the outputs by less than this, in natural units, is not fitted


class Memory(NamedTuple):
    """Errors are kept for every input and output, so that another design may choose among them differently."""

    x: Array
    errors: Array
    history: Array
    started: int = ESTIMATING
    covariance: Array | None = None
    leeway: Array | None = None


def recall(observer: Observer, design: Filter) -> Memory | None:
    """A copy of what the core holds."""
    if observer.started == NO_ESTIMATE:
        return None
    e, root = observer.estimate, observer.root
    covariance = root @ root.T if root is not None and observer.started == ESTIMATING else None
    x = e[: len(design.plant.A)].copy()
    return Memory(
        x, design.all_errors(e), observer.history.copy(), observer.started, covariance, observer.leeway.copy()
    )


def restore(memory: Memory | None, observer: Observer, design: Filter) -> None:
    """Put it into the core."""
    if memory is None:
        return
    observer.estimate[:] = np.r_[memory.x, np.take(memory.errors, design.errors)]
    observer.history[:], observer.started = _deepened(memory.history, len(observer.history)), memory.started
    if memory.leeway is not None:  # its last rows are not for stages
        rows = slice(0 if len(memory.leeway) == len(observer.leeway) else -2, None)
        observer.leeway[rows] = memory.leeway[rows]
    if observer.root is not None:
        observer.root[:] = design.constants["settled_root"]
        if memory.covariance is not None and len(memory.covariance) == len(observer.estimate):
            observer.root[:] = modes.square_root(np.asarray(memory.covariance))


def _deepened(history: Array, depth: int) -> Array:
    return np.take(history, np.arange(depth), axis=0, mode="clip")


def carry_over(memory: Memory, u: Array, old: Filter, new: Filter, steps: int, moved: tuple[Array, Array]) -> Memory:
    """For another model: the estimate that gives the same readings now, and nearly the same while the inputs stay.

    The fit starts from rest, so a plant at rest stays so exactly. `u` is from the old operating point, and
    `moved` is how far the new one lies from that: in y, and in (u, d).
    """
    history = _deepened(memory.history, max(len(memory.history), new.plant.depth))
    held = np.tile(np.r_[u, history[0, len(u) :]], (steps + 1, 1))
    estimate = np.r_[memory.x, memory.errors[old.errors]]
    wanted = old.respond(estimate, history, held)[1]
    rested = _at_rest(old, wanted[0], held[0])
    wanted, history, held = wanted - moved[0], history - moved[1], held - moved[1]

    def features(y: Array) -> Array:
        """The sensors' readings, and then how the other outputs move."""
        y = y / new.y_units
        return np.concatenate([y[:, new.sensors].ravel(), np.delete(y - y[0], new.sensors, axis=1).ravel()])

    def misfit(e: Array) -> Array:
        return features(wanted - new.respond(e, history, held)[1])

    guess = _at_rest(new, wanted[0], held[0])
    if np.array_equal(old.errors, new.errors) and len(estimate) == len(guess):  # the states may mean what they did
        moving = guess + estimate - rested
        guess = min(guess, moving, key=lambda e: float(np.linalg.norm(misfit(e))))
    effects = np.transpose([features(new.respond(e, 0 * history, 0 * held)[1]) for e in np.diag(new.units)])
    left, now, size = misfit(guess)[:, None], len(new.sensors), len(guess)
    later = np.vstack([effects, _CAUTION * np.eye(size)]), np.pad(left, ((0, size), (0, 0)))
    e = guess + new.units * modes.ranked_least_squares((effects[:now], left[:now]), later)[0].ravel()
    return Memory(e[: len(new.plant.A)], new.all_errors(e), history, memory.started, None, memory.leeway)


def _at_rest(design: Filter, y: Array, ports: Array) -> Array:
    """The estimate that gives the sensors' share of y, and is as near to rest as that allows."""
    plant, e, scale = design.plant, design.units, design.y_units[design.sensors]
    nx, ne = len(plant.A), len(e)
    seen = design.constants["measure"][:, :ne] * e, (y - plant.summed(plant.D) @ ports)[design.sensors]
    still = (design.constants["predict"][:nx, :ne] - np.eye(nx, ne)) * e, -plant.summed(plant.B) @ ports
    goals = ((M / size[:, None], (Y / size)[:, None]) for (M, Y), size in ((seen, scale), (still, e[:nx])))
    rest: Array = e * modes.ranked_least_squares(*goals)[0].ravel()
    return rest


def migrated(stored: dict[str, Any], system: System, delay: Array, disturbances: list[int]) -> Memory:
    """From a pickle of format 1, whose x went on with the past of each of the system's inputs, loads included."""
    (order, count), errors = system.B.shape, np.array(stored["errors"])
    ports = [j for j in range(count) if j not in disturbances] + disturbances
    nu, lengths = count - len(disturbances), np.ceil(delay).astype(int)
    for j in ports[:nu]:
        if system.D[:, j].any():
            lengths[j] = int(delay[j]) + 1 if system.continuous else max(lengths[j], 1)
    x, *pasts = np.split(stored["x"], order + np.cumsum([0, *lengths[:-1]]))
    loads, now = np.pad(errors[:nu], (0, len(disturbances))), np.r_[np.zeros(nu), stored["d"]]
    columns = [np.r_[now[port], pasts[j] - loads[port]] for port, j in enumerate(ports)]
    return Memory(x, errors, np.transpose([_deepened(column, lengths.max() + 1) for column in columns]))
