"""A solver as a differentiable function, for PyTorch. It works under `torch.func.grad`, `jacrev` and `vmap`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, Literal

try:
    import torch
except ImportError as error:
    raise ImportError('tinympc.torch needs PyTorch; install it, or "tinympc[torch]", with pip.') from error

from ._base.arrays import Array
from ._layers import FIRST_ORDER_ONLY, Layer
from ._problem.batch import Batch
from ._problem.parts import Shape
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
    """Solve from each row of `x0s`, as a differentiable function of PyTorch tensors.

    Args:
        solver: The problem, as it is at this call. It is left as it was.
        x0s: The states, (count, nx); or one state, (nx,), for one plan.
        shared: Tensors that the whole batch shares. The keys are keywords of `update`, or name an array inside a
            constraint or a cost, as in "constraints[0].upper". A weight matrix stands for its symmetric part.
        each: Tensors that differ among the problems, with the same keys and a leading axis of count.
        failed: What a problem that is not solved does. With "raise", `SolveError` names the first. With "zero", it
            gives its best plan and a zero gradient.

    Returns:
        The plans' states x, (count, N + 1, nx), and inputs u, (count, N, nu).
    """
    layer = Layer(solver, x0s, shared, each, failed)
    tensors = [_stacked(layer, name, value) for name, value in zip(layer.names, layer.values, strict=True)]
    layer.take_shapes([tensor.shape for tensor in tensors])
    kinds = [tensor.dtype for tensor in _tensors_in(layer.values) if tensor.is_floating_point()]
    dtype = reduce(torch.promote_types, kinds) if kinds else torch.float64
    device = next((tensor.device for tensor in _tensors_in([x0s])), "cpu")
    x, u = _Solve.apply(_Call(layer), *tensors)
    return x.to(device, dtype), u.to(device, dtype)


def _tensors_in(value: Any) -> Iterator[torch.Tensor]:
    if torch.is_tensor(value):
        yield value
    elif isinstance(value, list | tuple | torch.nn.ParameterList):
        for item in value:
            yield from _tensors_in(item)


def _stacked(layer: Layer, name: str, value: Any) -> torch.Tensor:
    """A copy in float64, through which each tensor in `value` gets its gradient."""
    if torch.is_tensor(value):
        return value.to("cpu", torch.float64, copy=True)
    if next(_tensors_in(value), None) is None:
        return torch.from_numpy(layer.constant(name, value))
    rows = [_stacked(layer, name, item) for item in value]
    if len(shapes := sorted({tuple(row.shape) for row in rows})) > 1:
        raise ValueError(f"{name} lists items of shapes {shapes[0]} and {shapes[1]}; give them all one shape.")
    return torch.stack(rows)


def _arrays(tensors: Sequence[torch.Tensor]) -> list[Array]:
    try:
        return [tensor.numpy(force=True) for tensor in tensors]
    except RuntimeError as error:
        raise RuntimeError(
            "tinympc's layer cannot read tensors that have no storage, such as those of vectorize=True and "
            "is_grads_batched=True. Use torch.func.jacrev or torch.vmap."
        ) from error


class _Call:
    """Keeps the batch of the forward pass for the backward one, unless that is mapped over more axes."""

    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        self._batches: dict[Shape, Batch] = {}

    def batch(self, values: Sequence[Array], outer: Shape) -> Batch:
        if outer not in self._batches:
            self._batches[outer] = self.layer.batch(values, outer)
        return self._batches[outer]


class _Function(torch.autograd.Function):
    """Works on any outer axes of its tensors, and refuses each derivative that a subclass does not define."""

    @classmethod
    def vmap(cls, info: Any, axes: Sequence[Any], *inputs: Any) -> tuple[Any, int]:
        def leading(value: Any, axis: Any) -> Any:
            return value if not torch.is_tensor(value) else value[None] if axis is None else value.movedim(axis, 0)

        return cls.apply(*map(leading, inputs, axes)), 0

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(context: Any, *slopes: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        raise NotImplementedError(FIRST_ORDER_ONLY)

    @staticmethod
    def jvp(context: Any, *tangents: torch.Tensor) -> Any:
        raise NotImplementedError(FIRST_ORDER_ONLY)


class _Solve(_Function):
    @staticmethod
    def forward(call: _Call, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        values = _arrays(tensors)
        outer = call.layer.outer(values)
        return tuple(map(torch.from_numpy, call.layer.forward(call.batch(values, outer), outer)))

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.call = inputs[0]
        context.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(context: Any, *slopes: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        tensors = context.saved_tensors
        wanted = [i for i, needed in enumerate(context.needs_input_grad[1:]) if needed]
        found = dict(zip(wanted, _Gradients.apply(context.call, wanted, *slopes, *tensors), strict=True))
        return None, *(found[i].sum_to_size(tensor.shape) if i in found else None for i, tensor in enumerate(tensors))


class _Gradients(_Function):
    """It takes the problem's tensors as inputs, so that autograd knows that the gradients depend on them."""

    @staticmethod
    def forward(call: _Call, wanted: list[int], *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        arrays = _arrays(tensors)
        outer = call.layer.outer(arrays)
        gradients = call.layer.backward(call.batch(arrays[2:], outer), outer, arrays[:2], wanted)
        return tuple(map(torch.from_numpy, gradients))
