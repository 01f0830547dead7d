"""A solver as a differentiable function, for PyTorch."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any, Literal

try:
    import torch
except ImportError as error:
    raise ImportError('tinympc.torch needs PyTorch; install it, or "tinympc[torch]", with pip.') from error

from ._layers import Layer
from ._solver import Solver

__all__ = ["solve"]


def solve(
    solver: Solver,
    x0s: Any,
    shared: Mapping[str, Any] | None = None,
    each: Mapping[str, Any] | None = None,
    *,
    failed: Literal["raise", "zero"] = "raise",
) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the plans (x, u) from each row of `x0s`, as (count, N + 1, nx) and (count, N, nu).

    Args:
        solver: The problem. It is left as it was.
        x0s: The states, (count, nx); or one state, for one plan.
        shared: Keywords of `update`, or names like "constraints[0].upper", with one tensor for the whole batch.
        each: Likewise, with a leading axis.
        failed: A member that does not solve raises `SolveError`; or with "zero", gives its best plan and no gradient.
    """
    layer = Layer(solver, shared, each, failed)
    tensors = [v if torch.is_tensor(v) else torch.tensor(v, dtype=torch.float64) for v in (x0s, *layer.values)]
    kinds = [v.dtype for v in (x0s, *layer.values) if torch.is_tensor(v) and v.is_floating_point()]
    dtype = reduce(torch.promote_types, kinds) if kinds else torch.float64
    if tensors[0].ndim == 1:
        layer.is_shared = [True] * len(layer.names)
        x, u = _Solve.apply(layer, dtype, tensors[0][None], *tensors[1:])
        return x[0], u[0]
    x, u = _Solve.apply(layer, dtype, *tensors)
    return x, u


def _array(tensor: torch.Tensor) -> Any:
    return tensor.detach().to("cpu", torch.float64).numpy()


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, layer: Layer, dtype: torch.dtype, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        x0s, *values = map(_array, tensors)
        context.layer, context.batch = layer, layer.batch(x0s, values, layer.is_shared)
        context.forms = [(tensor.shape, tensor.device, tensor.dtype) for tensor in tensors]
        return tuple(torch.from_numpy(part).to(tensors[0].device, dtype) for part in layer.forward(context.batch))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, dx: torch.Tensor, du: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        layer = context.layer
        inputs = list(zip(context.forms, [False, *layer.is_shared], context.needs_input_grad[2:], strict=True))
        shapes = [tuple(form[0][not shared :]) if needed else None for form, shared, needed in inputs[1:]]
        gradients = layer.backward(context.batch, _array(dx), _array(du), shapes)
        return None, None, *(
            torch.tensor(gradient.sum(axis=0) if shared else gradient).to(*form[1:]) if needed else None
            for gradient, (form, shared, needed) in zip(gradients, inputs, strict=True)
        )  # fmt: skip
