"""A solver as a differentiable function, for JAX. It works under `jit`, `grad` and `vmap`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np

try:
    import jax
    import jax.numpy as jnp
except ImportError as error:
    raise ImportError('tinympc.jax needs JAX; install it, or "tinympc[jax]", with pip.') from error

from ._base.arrays import Array
from ._layers import Layer
from ._problem.batch import Batch, check_starts
from ._solver import Solver

__all__ = ["solve"]


def solve(
    solver: Solver,
    x0s: Any,
    shared: Mapping[str, Any] | None = None,
    each: Mapping[str, Any] | None = None,
    *,
    failed: Literal["raise", "zero"] = "raise",
) -> tuple[jax.Array, jax.Array]:
    """Return the plans (x, u) from each row of `x0s`, as (count, N + 1, nx) and (count, N, nu).

    Args:
        solver: The problem. It is left as it was.
        x0s: The states, (count, nx); or one state, for one plan.
        shared: Keywords of `update`, or names like "constraints[0].upper", with one array for the whole batch.
        each: Likewise, with a leading axis.
        failed: A member that does not solve raises `SolveError`; or with "zero", gives its best plan and no gradient.
    """
    layer = Layer(solver, shared, each, failed)
    given = [jnp.asarray(value) for value in (x0s, *layer.values)]
    typed = [value.dtype for value in (x0s, *layer.values) if isinstance(value, jax.Array)]
    dtype = jnp.result_type(float, *(typed or given))
    given = [value if jnp.issubdtype(value.dtype, jnp.floating) else value.astype(dtype) for value in given]
    if single := given[0].ndim == 1:
        layer.is_shared, given[0] = [True] * len(layer.names), given[0][None]
    check_starts(np.zeros(given[0].shape), layer.sizes.nx)
    x, u = _Call(layer, given, dtype).function(*given)
    return (x[0], u[0]) if single else (x, u)


class _Call:
    """Under `vmap`, the arrays that reach NumPy have more leading axes, of 1 where they are not mapped.

    Those join the batch's own, so that all is still one batch.
    """

    def __init__(self, layer: Layer, given: list[jax.Array], dtype: Any) -> None:
        self._layer, self._count, self._dtype, (N, nx, nu) = layer, len(given[0]), dtype, layer.sizes
        self._inputs = [jax.ShapeDtypeStruct(value.shape, value.dtype) for value in given]
        outputs = tuple(jax.ShapeDtypeStruct((self._count, *shape), dtype) for shape in ((N + 1, nx), (N, nu)))
        forward = partial(_call_back, self._forward, outputs)
        self.function = jax.custom_vjp(lambda *values: forward(*values))
        self.function.defvjp(
            lambda *values: (forward(*values), values),
            lambda values, slopes: _call_back(self._backward, tuple(self._inputs), *slopes, *values),
        )

    def _joined(self, values: list[Array], outer: tuple[int, ...]) -> Batch:
        def members(value: Array, shared: bool) -> Array:
            own = np.expand_dims(value, len(outer)) if shared else value
            whole = (*outer, self._count) if shared else (*outer, own.shape[len(outer)])
            return np.broadcast_to(own, whole + own.shape[len(whole) :]).reshape(-1, *own.shape[len(whole) :])

        stay = [
            shared and set(v.shape[: len(outer)]) <= {1}
            for v, shared in zip(values[1:], self._layer.is_shared, strict=True)
        ]
        arrays = [
            value.reshape(value.shape[len(outer) :]) if stays else members(value, shared)
            for value, shared, stays in zip(values[1:], self._layer.is_shared, stay, strict=True)
        ]
        return self._layer.batch(members(values[0], False), arrays, stay)

    def _forward(self, *given: Any) -> tuple[Array, ...]:
        values = [np.asarray(value, np.float64) for value in given]
        outer = np.broadcast_shapes(*(value.shape[: values[0].ndim - 2] for value in values))
        plans = self._layer.forward(self._joined(values, outer))
        return tuple(part.reshape(*outer, self._count, *part.shape[1:]).astype(self._dtype) for part in plans)

    def _backward(self, *given: Any) -> tuple[Array, ...]:
        dx, du, *values = (np.asarray(value, np.float64) for value in given)
        outer = np.broadcast_shapes(*(value.shape[: dx.ndim - 3] for value in (dx, du, *values)))
        slopes = (np.broadcast_to(d, outer + d.shape[-3:]).reshape(-1, *d.shape[-2:]) for d in (dx, du))
        inputs = list(zip(self._inputs, [False, *self._layer.is_shared], strict=True))
        shapes = [form.shape[not shared :] for form, shared in inputs[1:]]
        gradients: list[Any] = self._layer.backward(self._joined(values, outer), next(slopes), next(slopes), shapes)
        parts = (gradient.reshape(*outer, self._count, *gradient.shape[1:]) for gradient in gradients)
        return tuple(
            np.asarray(part.sum(axis=len(outer)) if shared else part, form.dtype)
            for part, (form, shared) in zip(parts, inputs, strict=True)
        )


def _call_back(function: Callable[..., Any], results: Any, *values: Any) -> Any:
    """Outside a trace it is a plain call, whose errors keep their types."""
    if any(isinstance(value, jax.core.Tracer) for value in values):
        return jax.pure_callback(function, results, *values, vmap_method="expand_dims")
    return tuple(map(jnp.asarray, function(*values)))
