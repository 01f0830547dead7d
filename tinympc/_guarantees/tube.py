"""The feedback that the plan counts on, after its horizon and against a disturbance; and the room that this needs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, solve_discrete_are
from scipy.optimize import linprog

from .._base.arrays import Array
from .._problem.layout import INPUT
from .plant import Plant

_LONGEST_SETTLING = 2000  # steps, to a hundredth. The end's rows grow with them.
_FADED = 1e-12  # what is left of a response that is taken to have ended
# A rest point stays off a limit by these shares of its scale and of its margin, or the end's rows would not end.
# A loop that is pressed against the limit ripples in proportion to the first. A filter is not, and takes fewer rows.
_OF_SCALE, _OF_SCALE_IN_FILTER, _OF_MARGIN = 1e-5, 3e-3, 1e-2
_ROUNDING_PUSH, _ROUNDING_MISS = 1e-4, 2e-4  # in single precision: shares of an error's range, and of a limit's size
_STRIDE = 0.3  # of the one that would shrink a row most. Longer ones give fewer rows and a smaller set.
_INPUT_WEIGHTS = (1, 1e-2, 1e2, 1e-4, 1e4)  # by which the fallback's are scaled, in turn


class Tube:
    """Under u = K e, an error e from the plan makes the stage `stage` e, and is `closed` e a step later."""

    def __init__(self, plant: Plant, K: Array, P: Array, stride: float) -> None:
        self.P, self.stage = P, np.vstack([np.eye(plant.nz), K])
        self.closed: Array = plant.F @ self.stage
        self.settling = _settling(self.closed)
        self._plant, hard = plant, plant.hard
        self.on_error: Array = hard.G @ self.stage
        """Each hard limit's row, as a function of e."""

        # How far an error can go, for its shape: as far as the narrowest room lets it.
        self.spread: Any = np.linalg.inv(P)
        widths, distances = _widths(plant), np.abs(plant.room)
        reach = np.sqrt(np.einsum("ij,jk,ik->i", self.on_error, self.spread, self.on_error))
        is_bounded = (widths > 0) & (widths < np.inf) & (reach > 0)
        rooms = widths[is_bounded] if is_bounded.any() else np.where(distances > 0, distances, 1)[reach > 0]
        self.radius = float((rooms / reach[is_bounded if is_bounded.any() else reach > 0]).min(initial=np.inf))
        self.radius = self.radius if self.radius < np.inf else 1
        most = np.minimum(self.radius * reach, widths)
        self.scales: Array = np.clip(distances, most / 100, most)
        """Of each hard limit."""
        self.errors: Array = self.radius * np.linalg.cholesky(self.spread / 2 + self.spread.T / 2)
        """The axes of that shape."""

        # Rounding pushes the plan as a disturbance would, and may miss a limit that does not clip an input.
        self._E = np.c_[plant.E, _ROUNDING_PUSH * self.errors] if plant.is_single else plant.E
        is_clipped = np.array([group.reads <= INPUT for group, *_ in hard.places], bool)
        sizes = np.maximum(self.scales, np.minimum(widths, distances))
        self.margins = self.margins_of(self.on_error) + _ROUNDING_MISS * sizes * (plant.is_single & ~is_clipped)
        short = (_OF_SCALE_IN_FILTER if plant.is_filter else _OF_SCALE) * self.scales + _OF_MARGIN * self.margins[-1]
        self._stride, self._push_at_end = stride, np.linalg.matrix_power(self.closed, plant.sizes.N) @ self._E
        self.end_margins: Array = self.margins[min(plant.sizes.N, len(self.margins) - 1)]
        self._rest_margins = np.maximum(self.margins[-1], self.end_margins + self._lost_in_strides())
        self.room_at_rest: Array = plant.room - self._rest_margins - short

    def stride_on(self, rows: Array) -> tuple[Array, Array]:
        """The end set's next rows on e, and the room that the disturbance takes on the way there.

        They are a step's change, times a number of steps. The rows of one step later then lie between these and
        the next, which therefore imply them. That is all that invariance needs.
        """
        change = rows @ self.closed - rows
        own, own_change = rows @ self.errors, change @ self.errors  # in these terms every step shrinks a row
        shrinking_most = -(own * own_change).sum(axis=-1) / (own_change**2).sum(axis=-1).clip(1e-300)
        steps = np.maximum(self._stride * shrinking_most, 1)
        return rows + steps[..., None] * change, steps * np.abs(rows @ self._push_at_end).sum(axis=-1)

    def _lost_in_strides(self) -> Array:
        """In all of them. It may be a little more than in single steps."""
        rows, lost = self.on_error, np.zeros(len(self.on_error))
        while self._E.size and np.abs(rows).max(initial=0) > _FADED * np.abs(self.on_error).max(initial=0):
            rows, more = self.stride_on(rows)
            lost += more
        return lost

    def margins_of(self, rows: Array) -> Array:
        """Row k has the most that k steps of the disturbance can add to these functions of e. The last is for any k."""
        steps = [np.zeros(len(rows))]
        push = self._E
        while push.size and np.abs(push).max() > _FADED * np.abs(self._E).max():
            steps.append(np.abs(rows @ push).sum(axis=1))
            push = self.closed @ push
        return np.cumsum(steps, axis=0)

    def crowded_limits(self, with_margins: bool = True) -> list[str]:
        """Those that leave no rest point any room, if any do."""
        hard, scales = self._plant.hard, np.where(self.scales > 0, self.scales, 1)
        G = hard.G @ self._plant.rests / scales[:, None]
        room = (self.room_at_rest + (not with_margins) * (self._rest_margins + _OF_MARGIN * self.margins[-1])) / scales
        if not len(room):
            return []
        G[np.abs(G) < 1e-11 * np.linalg.norm(hard.G, axis=1, keepdims=True) / scales[:, None]] = 0
        G /= np.where(G.any(axis=0), np.abs(G).max(axis=0), 1)
        violation = np.eye(G.shape[1] + 1)[-1]
        found: Any = linprog(
            violation, np.c_[G, -np.ones(len(G))], room, bounds=[(None, None)] * G.shape[1] + [(0, None)]
        )
        return [
            name for name, push in zip(hard.names, found.ineqlin.marginals, strict=True) if push and found.fun > 1e-9
        ]


def find_tubes(plant: Plant) -> Iterator[Tube]:
    """Of each feedback in turn that leaves some rest point room. Raises ValueError if none does."""
    first, has_room = None, False
    for K, P in _feedbacks(plant):
        # Single steps need the least room. They also give the largest set, with which a filter steps in least.
        for stride in (0,) if plant.is_filter else (_STRIDE, 0):
            tube = Tube(plant, K, P, stride)
            first = first or tube
            if not tube.crowded_limits():
                has_room = True
                yield tube
                break
    if has_room:
        return
    if first is None:
        raise ValueError(
            f"No feedback brings A and B to rest within {_LONGEST_SETTLING} steps, as invariant and disturbance need. "
            "Check that the inputs reach every mode that does not decay, or take longer steps."
        )
    if crowded := first.crowded_limits(with_margins=False):
        raise ValueError(f"The model has no rest point strictly inside {', '.join(crowded)}, as invariant needs.")
    raise ValueError(
        f"disturbance leaves no rest point any room inside {', '.join(first.crowded_limits())}. "
        "Widen those limits, or give a smaller one."
    )


def _feedbacks(plant: Plant) -> Iterator[tuple[Array, Array]]:
    """(K, P) of the weights' LQR; and then of those that weigh each limit by its room.

    Each settles in time, and P is definite.
    """
    nz, hard = plant.nz, plant.hard
    A, B = plant.F[:, :nz], plant.F[:, nz:]
    widths, distances = _widths(plant), np.abs(plant.room)
    sizes = np.where((widths > 0) & (widths < np.inf), widths, np.where(distances > 0, distances, 1))
    by_room = (hard.G.T / sizes**2) @ hard.G
    least = np.diag(np.r_[np.full(nz, 1e-2), np.ones(plant.sizes.nu)])

    stated = plant.errors.T @ plant.W @ plant.errors
    scalings = (np.r_[np.ones(nz), np.full(plant.sizes.nu, weight**0.5)] for weight in _INPUT_WEIGHTS)
    for W in (*[stated] * (not plant.is_filter), *((by_room + least) * s * s[:, None] for s in scalings)):
        try:
            P = solve_discrete_are(A, B, W[:nz, :nz], W[nz:, nz:], s=W[:nz, nz:])
            K = -np.linalg.solve(W[nz:, nz:] + B.T @ P @ B, B.T @ P @ A + W[nz:, :nz])
        except (LinAlgError, ValueError):
            continue
        if np.isfinite(K).all() and _settling(A + B @ K) <= _LONGEST_SETTLING:
            stage = np.vstack([np.eye(nz), K])
            yield K, summed_squares(A + B @ K, stage.T @ (by_room + least) @ stage)


def summed_squares(closed: Array, W: Array) -> Array:
    """The weight on e of e' W e over all later steps, by doubling. Unlike a linear solve, that stays semidefinite."""
    for _ in range(_LONGEST_SETTLING.bit_length() + 3):
        W, closed = W + closed.T @ W @ closed, closed @ closed
    return W


def _settling(closed: Array) -> float:
    rate = max(float(np.abs(np.linalg.eigvals(closed)).max()), 0.1)
    return np.log(0.01) / np.log(rate) + len(closed) if rate < 1 else np.inf


def _widths(plant: Plant) -> Array:
    """The most room that each hard limit can have at a rest point that is as far as may be from its other side."""
    G, h = plant.hard.G, plant.hard.h
    opposite = (G[:, None] == -G).all(axis=2)
    halves = np.where(opposite, (h + h[:, None]) / 2, np.inf).min(axis=1, initial=np.inf)
    is_fixed = np.linalg.norm(G @ plant.rests, axis=1) <= 1e-11 * np.linalg.norm(G, axis=1)
    return np.where(is_fixed, np.abs(plant.room), halves.clip(0))
