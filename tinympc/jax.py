"""A solver as a differentiable function, for JAX. It works under `jit`, `grad`, `jacrev` and `vmap`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

try:
    import jax
    import jax.numpy as jnp
except ImportError as error:
    raise ImportError('tinympc.jax needs JAX; install it, or "tinympc[jax]", with pip.') from error

from ._base.arrays import Array
from ._layers import FIRST_ORDER_ONLY, Layer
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
    """Solve from each row of `x0s`, as a differentiable function of JAX arrays.

    Args:
        solver: The problem, as it is at this call, or under `jit`, when the call is traced. It is left as it was.
        x0s: The states, (count, nx); or one state, (nx,), for one plan.
        shared: Arrays that the whole batch shares. The keys are keywords of `update`, or name an array inside a
            constraint or a cost, as in "constraints[0].upper". A weight matrix stands for its symmetric part.
        each: Arrays that differ among the problems, with the same keys and a leading axis of count.
        failed: What a problem that is not solved does. With "raise", `SolveError` names the first; under `jit`, JAX's
            own error has that text. With "zero", it gives its best plan and a zero gradient.

    Returns:
        The plans' states x, (count, N + 1, nx), and inputs u, (count, N, nu).
    """
    layer = Layer(solver, x0s, shared, each, failed)
    given = [_stacked(layer, name, value) for name, value in zip(layer.names, layer.values, strict=True)]
    layer.take_shapes([value.shape for value in given])
    dtype = jnp.result_type(float, *([array.dtype for array in _arrays_in(layer.values)] or given))
    given = [value if jnp.issubdtype(value.dtype, jnp.floating) else value.astype(dtype) for value in given]
    inputs = [jax.ShapeDtypeStruct(value.shape, value.dtype) for value in given]
    outputs = [jax.ShapeDtypeStruct(shape, dtype) for shape in layer.plan_shapes]

    def plans(values: list[Array]) -> list[Array]:
        outer = layer.outer(values)
        return layer.forward(layer.batch(values, outer), outer)

    def gradients(arrays: list[Array]) -> list[Array]:
        outer = layer.outer(arrays)
        return layer.backward(layer.batch(arrays[2:], outer), outer, arrays[:2], range(len(inputs)))

    forward, backward = _on_host(plans, outputs), _on_host(gradients, inputs)
    function = jax.custom_vjp(lambda *values: forward(*values))
    function.defvjp(lambda *values: (forward(*values), values), lambda values, slopes: backward(*slopes, *values))
    x, u = function(*given)
    return x, u


def _arrays_in(value: Any) -> list[jax.Array]:
    return [leaf for leaf in jax.tree.leaves(value) if isinstance(leaf, jax.Array)]


def _stacked(layer: Layer, name: str, value: Any) -> jax.Array:
    if not _arrays_in(value):
        return jnp.asarray(layer.constant(name, value))
    try:
        return jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is no array; give it items of one shape.") from error


def _on_host(function: Callable[[list[Array]], list[Array]], results: list[Any]) -> Callable[..., Any]:
    """A function of NumPy's arrays as one of JAX's, which has no derivative."""

    def typed(*given: Any) -> tuple[Array, ...]:
        found = function([np.asarray(value, np.float64) for value in given])
        return tuple(part.astype(form.dtype) for part, form in zip(found, results, strict=True))

    def call(*given: Any) -> Any:
        if any(isinstance(value, jax.core.Tracer) for value in given):
            return traced(*given)
        return tuple(map(jnp.asarray, typed(*given)))  # so that errors keep their types

    def refuse(primals: Any, tangents: Any) -> Any:
        raise NotImplementedError(FIRST_ORDER_ONLY)

    traced = jax.custom_jvp(lambda *given: jax.pure_callback(typed, tuple(results), *given, vmap_method="expand_dims"))
    traced.defjvp(refuse)
    return call
