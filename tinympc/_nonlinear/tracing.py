"""Turns a NumPy function into a CasADi one, by running it on symbols. What that cannot follow exactly is refused."""

from __future__ import annotations

import operator
import warnings
from collections.abc import Callable
from functools import reduce
from importlib import import_module
from typing import Any, NoReturn

import numpy as np

from .._base.arrays import shown

_CHECKS = 12  # points at which the trace is compared with the function
_RENAMED = dict(
    arcsin="asin", arccos="acos", arctan="atan", arctan2="atan2", arcsinh="asinh", arccosh="acosh", arctanh="atanh",
    absolute="fabs", maximum="fmax", minimum="fmin", float_power="power", logical_and="logic_and",
    logical_or="logic_or", bitwise_and="logic_and", bitwise_or="logic_or", logical_not="logic_not", invert="logic_not",
    add="plus", subtract="minus", multiply="times", less="lt", less_equal="le", greater="gt",
    greater_equal="ge", equal="eq", not_equal="ne",
)  # fmt: skip
_ALIKE = (
    "sin cos tan sinh cosh tanh exp expm1 log log10 log1p sqrt fabs sign floor ceil fmax fmin fmod hypot power copysign"
)
_OPERATORS = dict(
    add="add", sub="subtract", mul="multiply", truediv="divide", floordiv="floor_divide", mod="remainder", pow="power",
    lt="less", le="less_equal", gt="greater", ge="greater_equal", eq="equal", ne="not_equal", neg="negative",
    pos="positive", abs="absolute", invert="invert",
) | {"and": "bitwise_and", "or": "bitwise_or"}  # fmt: skip


class _Untraceable(Exception):
    """Its message is a clause that says what the function does."""


def _rule(name: str) -> Callable[..., Any]:
    """What a ufunc does to CasADi's scalars."""
    casadi = import_module("casadi")
    composed: dict[str, Callable[..., Any]] = dict(
        divide=operator.truediv, negative=operator.neg, positive=lambda a: a, conjugate=lambda a: a,
        square=lambda a: a * a, reciprocal=lambda a: 1 / a, floor_divide=lambda a, b: casadi.floor(a / b),
        remainder=lambda a, b: a - b * casadi.floor(a / b), exp2=lambda a: 2**a,
        radians=lambda a: a * (np.pi / 180), deg2rad=lambda a: a * (np.pi / 180), degrees=lambda a: a * (180 / np.pi),
        rad2deg=lambda a: a * (180 / np.pi), clip=lambda a, low, high: casadi.fmin(casadi.fmax(a, low), high),
        log2=lambda a: casadi.log(a) / np.log(2), where=casadi.if_else,
    )  # fmt: skip
    if name not in composed and name not in _RENAMED and name not in _ALIKE.split():
        raise _Untraceable(f"it calls np.{name}")
    return composed.get(name) or getattr(casadi, _RENAMED.get(name, name))


def _apply(name: str, *operands: Any) -> Any:
    """A ufunc, entry by entry."""
    rule, casadi = _rule(name), import_module("casadi")

    def once(*scalars: Any) -> _Symbol:
        refusals = next((s.refusals for s in scalars if isinstance(s, _Symbol)), [])
        return _Symbol(rule(*(s.value if isinstance(s, _Symbol) else casadi.SX(float(s)) for s in scalars)), refusals)

    return _wrapped(np.frompyfunc(once, len(operands), 1)(*map(_plain, operands)))


def _plain(value: Any) -> Any:
    """As an array that NumPy handles itself."""
    return np.asarray(value, object)


def _wrapped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_wrapped, value))
    return value.view(_Symbols) if isinstance(value, np.ndarray) and value.dtype == object else value


def _on_matrices(function: Callable[..., Any], *operands: Any) -> Any:
    """One of CasADi's. The result has the last operand's shape."""
    casadi, first = import_module("casadi"), next(s for a in operands for s in _plain(a).flat if isinstance(s, _Symbol))
    matrices = (
        casadi.blockcat([[getattr(s, "value", s) for s in row] for row in _plain(a).reshape(len(a), -1)])
        for a in operands
    )
    result = casadi.SX(function(*matrices))
    rows = [[_Symbol(result[i, j], first.refusals) for j in range(result.size2())] for i in range(result.size1())]
    return _wrapped(_plain(rows).reshape(np.shape(operands[-1])))


def _interp(v: Any, xp: Any, fp: Any) -> Any:
    slopes = np.diff(fp) / np.diff(xp)
    return sum((slope * (_apply("clip", v, a, b) - a) for slope, a, b in zip(slopes, xp, xp[1:], strict=False)), fp[0])


_FUNCTIONS: dict[Any, Any] = {
    np.where: lambda *operands: _apply("where", *operands),
    np.clip: lambda a, low, high: _apply("clip", a, -np.inf if low is None else low, np.inf if high is None else high),
    np.interp: _interp,
    np.linalg.norm: lambda a: _apply("sqrt", (_plain(a) ** 2).sum()),
    np.linalg.solve: lambda A, b: _on_matrices(import_module("casadi").solve, A, b),
    np.linalg.inv: lambda A: _on_matrices(import_module("casadi").inv, A),
}


class _Traced:
    """Takes NumPy's functions over."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        out = options.pop("out", None)
        if ufunc is np.matmul or (method != "__call__" and ufunc in (np.add, np.multiply)):
            result = _wrapped(getattr(ufunc, method)(*map(_plain, operands), **options))
        elif method == "reduce" and options.get("axis") is None:
            result = reduce(lambda a, b: _apply(ufunc.__name__, a, b), _plain(operands[0]).flat)
        elif method == "__call__" and not options:
            result = _apply(ufunc.__name__, *operands)
        else:
            raise _Untraceable(f"it calls np.{ufunc.__name__} with options")
        if out is None:
            return result
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        def plain(value: Any) -> Any:
            listed = isinstance(value, list | tuple)
            return type(value)(map(plain, value)) if listed else _plain(value) if isinstance(value, _Traced) else value

        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*operands, **options)
        return _wrapped(function(*plain(operands), **options))


class _Symbols(_Traced, np.ndarray):
    """An array of `_Symbol`s and numbers."""


class _Symbol(_Traced):
    """A scalar. `refusals` records what it was asked and could not say, in case the function catches that."""

    def __init__(self, value: Any, refusals: list[str]) -> None:
        self.value, self.refusals = value, refusals

    def _refuse(self, reason: str) -> NoReturn:
        self.refusals.append(reason)
        raise _Untraceable(reason)

    def __bool__(self) -> bool:
        self._refuse("it branches on a value, as if, max and min do; use np.where, np.maximum and np.minimum")

    def __float__(self, *digits: Any) -> float:
        self._refuse(
            "it needs a value as a plain number, as math's functions do, and an array of floats that is filled in; "
            "use NumPy's functions, and np.array([...]) or np.zeros_like(x)"
        )

    __int__ = __index__ = __round__ = __complex__ = __float__

    def __getattr__(self, name: str) -> Any:
        """NumPy calls its ufuncs as methods, on a plain array of objects."""
        if not isinstance(getattr(np, name, None), np.ufunc):
            raise AttributeError(name)
        return lambda *others: _apply(name, self, *others)


def _operator(ufunc: str, reflected: bool) -> Callable[..., Any]:
    return lambda *operands: _apply(ufunc, *(operands[::-1] if reflected else operands))


for _name, _ufunc in _OPERATORS.items():
    setattr(_Symbol, f"__{_name}__", _operator(_ufunc, False))
    setattr(_Symbol, f"__r{_name}__", _operator(_ufunc, True))


def trace(name: str, function: Callable[..., Any], sizes: list[int]) -> Any:
    """A casadi.Function of vectors of these sizes, whose result is as long as the first."""
    try:
        casadi = import_module("casadi")
    except ImportError as error:
        raise ValueError('compile=True needs CasADi; install it, or "tinympc[casadi]", with pip.') from error
    symbols, refusals = [casadi.SX.sym(f"v{i}", size) for i, size in enumerate(sizes)], []  # type: list[Any], list[str]
    try:
        result = function(*(_wrapped(_plain([_Symbol(v, refusals) for v in casadi.vertsplit(s)])) for s in symbols))
        entries = [entry for part in _plain(result).flat for entry in _plain(part).flat]
        values = [entry.value if isinstance(entry, _Symbol) else float(entry) for entry in entries]
    except Exception as error:
        reason = refusals[0] if refusals else str(error) if isinstance(error, _Untraceable) else f"it raised {error!r}"
        raise _refusal(name, reason) from error
    if refusals or len(values) != sizes[0]:
        raise _refusal(name, refusals[0] if refusals else f"it returns {len(values)} values, for {sizes[0]} states")
    traced = casadi.Function("traced", symbols, [casadi.SX(casadi.vertcat(*values))])
    _compare(name, function, traced, sizes)
    return traced


def _compare(name: str, function: Callable[..., Any], traced: Any, sizes: list[int]) -> None:
    """It may treat symbols and numbers differently, or give another answer each time."""
    rng = np.random.default_rng(0)
    for check in range(_CHECKS):
        arguments = [10.0 ** (check % 3 - 1) * rng.uniform(-(check % 2), 1, size) for size in sizes]
        found = traced(*arguments).full().ravel()
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                expected = np.asarray(function(*(a.copy() for a in arguments)), np.float64).ravel()
        except (ArithmeticError, ValueError):  # outside its domain
            continue
        known = np.isfinite(expected)
        if not np.allclose(found[known], expected[known], 1e-7, 1e-9 * np.abs(expected[known]).max(initial=0)):
            raise _refusal(
                name, f"at x = {shown(arguments[0].round(3).tolist())} it gives other values than its trace does"
            )


def _refusal(name: str, reason: str) -> ValueError:
    return ValueError(f"compile=True cannot follow {name}: {reason}. Or leave compile out, and it runs in Python.")
