"""An estimator's arrays as the core holds them, and what it remembers, apart from any layout."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import MEMORY_LIMIT, Array
from .._engine import core
from .._engine.core import Smoother
from .._firmware.observed import bounds_in_single
from .._nonlinear.functions import Function
from .arguments import Stated, check_range, narrowed

_CAPACITY = 1024  # active bounds, past which a dense factor of them is too slow to be of use
_FIELDS = ("z", "u", "p", "y", "mesh", "G", "V")  # of a record


class Memory(NamedTuple):
    """Matrices have their columns for rows, as in C. A belief is a mean, and then a root of its covariance."""

    estimated: list[int]
    status: int
    estimate: Array
    arrival: Array
    anchored: int
    stages: dict[str, Array]
    """Each field of the window's records, from the oldest. V is square."""


class Design(NamedTuple):
    """As an mhe_estimator."""

    sizes: dict[str, int]
    model: Function
    measure: Function
    arrays: dict[str, NDArray[Any]]


def design(stated: Stated, memory: Memory | None = None, capacity: int | None = None) -> Design:
    """With room for that memory, and for so many active bounds."""
    estimated = stated.uncertain if memory is None else memory.estimated
    nx, nu, ny, count = len(stated.x0), stated.model.function.nu, len(stated.measurement_noise), len(stated.p)
    z, entries = nx + len(estimated), np.r_[:nx, nx + np.array(estimated, int)]
    lower, upper = stated.lower[entries], stated.upper[entries]
    check_range("x_min, x_max, p_min or p_max", np.r_[np.maximum(lower, 0), np.minimum(upper, 0)], stated.dtype)
    if stated.dtype == "float32":
        lower, upper = (side.astype(float) for side in bounds_in_single(lower, upper))
    bounded, linear = (
        int((np.isfinite(lower) | np.isfinite(upper)).sum()),
        stated.model.linear and stated.measure.linear,
    )
    window = stated.window if stated.window > 1 and (bounded or not linear) else 0  # or the filter is the optimum
    (model, model_by_z), (measure, measure_by_z) = (f.by_z(estimated, nu) for f in (stated.model, stated.measure))

    noises, correlated = len(_drift(stated, estimated)), _is_correlated(stated.measurement_noise)
    if memory is not None and len(memory.stages["G"]):
        noises = max(noises, memory.stages["G"].shape[1])
        correlated = correlated or _is_correlated(memory.stages["V"])
    independent = min(bounded * (window + 1), z + window * noises)
    state_angles = getattr(stated.model.stated, "_angles", ())
    sizes = dict(
        nx=nx, nu=nu, np=count, ny=ny, estimated=len(estimated), noises=noises, correlated=int(correlated),
        window=window, capacity=bounded and min(independent, max(capacity or _CAPACITY, bounded)) + 1,
        linear=int(linear), integrates=int(bool(model.ode)), model_by_z=int(model_by_z), measure_by_z=int(measure_by_z),
        angles=len(stated.angles), state_angles=len(state_angles),
    )  # fmt: skip
    if (
        8 * (window + 1) * (z + ny) * z > MEMORY_LIMIT
        or 8 * sum(core.estimator_lengths(sizes, 4).values()) > MEMORY_LIMIT
    ):
        raise ValueError(
            f"window is {stated.window}, which with {z} states and parameters needs more than the "
            f"{MEMORY_LIMIT >> 30} GiB that an estimator may use. Shorten it, or reduce the model."
        )

    V = (ny, ny) if correlated else (ny,)
    shapes = (z,), (nu,), (count,), (ny,), (), (noises, z), V
    record = np.dtype([(name, np.float64, shape) for name, shape in zip(_FIELDS, shapes, strict=True)])
    indices = dict(estimated=estimated, angles=stated.angles, state_angles=state_angles)
    arrays: dict[str, NDArray[Any]] = {name: np.array(listed, np.intc) for name, listed in indices.items()}
    arrays |= dict(
        lower=lower, upper=upper, start=np.zeros((z + 1, z)), noise=np.zeros(V), estimate=np.zeros((z + 1, z))
    )
    arrays |= dict(arrival=np.zeros((z + 1, z)), records=np.zeros(window + 2 if window else 1, record))
    put(stated, arrays)
    return Design(sizes, model, measure, arrays)


def put(stated: Stated, arrays: dict[str, NDArray[Any]]) -> bool:
    """Write what `update` can change. Returns False, having written nothing, if it does not fit."""
    estimated, start, records = arrays["estimated"], arrays["start"], arrays["records"]
    G, V = _drift(stated, estimated), stated.measurement_noise
    if len(G) > records["G"].shape[1] or (arrays["noise"].ndim == 1 and _is_correlated(V)):
        return False
    root = _side_by_side(stated.x0_error, stated.p_error[estimated])
    start[:], records["G"][0] = 0, 0
    start[0], start[1 : 1 + len(root)] = np.concatenate([stated.x0, stated.p[estimated]]), root
    records["p"][0], records["G"][0, : len(G)] = stated.p, G
    arrays["noise"][:] = V.T if arrays["noise"].ndim == 2 else V.diagonal()
    return True


def new_smoother(stated: Stated, memory: Memory | None) -> Smoother:
    """One that goes on from that memory."""
    sizes, model, measure, arrays = design(stated, memory)
    smoother = Smoother(sizes, model, measure, arrays, stated.dtype == "float32")
    if memory is None:
        return smoother
    count = len(memory.stages["z"])
    if count:
        records, G, V = arrays["records"][1 : 1 + count], memory.stages["G"], memory.stages["V"]
        for name in _FIELDS[:-2]:
            records[name] = memory.stages[name]
        records["G"][:, : G.shape[1]] = G
        records["V"] = V if sizes["correlated"] else V.diagonal(0, 1, 2)
        arrays["arrival"][:] = memory.arrival
    arrays["estimate"][:] = memory.estimate
    smoother.live = smoother.live | dict(status=memory.status, started=1, count=count, anchored=memory.anchored)
    return smoother


def recall(smoother: Smoother) -> Memory | None:
    """A copy of what the core holds; None before the first reading."""
    live, arrays, sizes = smoother.live, smoother.arrays, smoother.sizes
    if not live["started"]:
        return None
    records = arrays["records"][1 + (live["first"] + np.arange(live["count"])) % (sizes["window"] + 1)]
    stages = {name: records[name].copy() for name in _FIELDS}
    if not sizes["correlated"]:
        stages["V"] = stages["V"][:, :, None] * np.eye(sizes["ny"])
    beliefs = arrays["estimate"].copy(), arrays["arrival"].copy()
    return Memory(arrays["estimated"].tolist(), live["status"], *beliefs, live["anchored"], stages)


def restored(stored: dict[str, Any]) -> Memory:
    """From the lists of a pickle."""
    estimate, arrival = np.array(stored["estimate"]), np.array(stored["arrival"])
    stages = {name: np.array(rows, float) for name, rows in stored["stages"].items()}
    if stages["G"].ndim == 2:  # it has no columns, which a list cannot show
        stages["G"] = np.zeros((len(stages["G"]), 0, estimate.shape[1]))
    return Memory(stored["estimated"], stored["status"], estimate, arrival, stored["anchored"], stages)


def carry_over(memory: Memory, stated: Stated, estimated: list[int]) -> Memory:
    """For other parameters to estimate. A new one starts from its guess and its error, and the window from there."""
    nx, old = len(stated.x0), memory.estimated
    kept = [i for i in estimated if i in old]
    added = [i for i in estimated if i not in old]
    belief = memory.estimate[:, [*range(nx), *(nx + old.index(i) for i in kept)]]
    mean, root = np.r_[belief[0], stated.p[added]], _side_by_side(belief[1:].T, stated.p_error[added])
    estimate = np.vstack([mean, root, np.zeros((len(mean) - len(root), len(mean)))])
    order = np.r_[:nx, nx + np.argsort(kept + added).astype(int)]
    stages = {name: rows[:0] for name, rows in memory.stages.items()}
    return memory._replace(estimated=estimated, estimate=estimate[:, order], stages=stages)


def _drift(stated: Stated, estimated: Any) -> Array:
    return _side_by_side(stated.process_noise, stated.p_drift[estimated])


def _side_by_side(first: Array, second: Array) -> Array:
    """The columns of a root of two independent vectors, each with its own root."""
    first, second = narrowed(first), narrowed(second)
    columns = np.zeros((first.shape[1] + second.shape[1], len(first) + len(second)))
    columns[: first.shape[1], : len(first)], columns[first.shape[1] :, len(first) :] = first.T, second.T
    return columns


def _is_correlated(V: Array) -> bool:
    return bool(np.count_nonzero(V) > np.count_nonzero(V.diagonal(0, -2, -1)))
