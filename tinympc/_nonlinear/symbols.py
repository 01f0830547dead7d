"""CasADi's scalars, in a form that NumPy can compute with. They follow only what is listed here as exact."""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable
from functools import partial, reduce
from importlib import import_module
from typing import Any, NoReturn

import numpy as np

_RENAMED = dict(
    arcsin="asin", arccos="acos", arctan="atan", arctan2="atan2", arcsinh="asinh", arccosh="acosh", arctanh="atanh",
    absolute="fabs", maximum="fmax", minimum="fmin", float_power="power", add="plus", subtract="minus",
    multiply="times",
)  # fmt: skip
_ALIKE = (
    "sin cos tan sinh cosh tanh exp expm1 log log10 log1p sqrt fabs sign floor ceil fmax fmin fmod hypot power copysign"
)
_OF_TRUTHS = dict(bitwise_and="logic_and", bitwise_or="logic_or", invert="logic_not")
_TRUTHS = _OF_TRUTHS | dict(
    logical_and="logic_and", logical_or="logic_or", logical_not="logic_not", less="lt", less_equal="le", greater="gt",
    greater_equal="ge", equal="eq", not_equal="ne",
)  # fmt: skip
_OPERATORS = dict(
    add="add", sub="subtract", mul="multiply", truediv="divide", floordiv="floor_divide", mod="remainder", pow="power",
    lt="less", le="less_equal", gt="greater", ge="greater_equal", eq="equal", ne="not_equal", neg="negative",
    pos="positive", abs="absolute", invert="invert",
) | {"and": "bitwise_and", "or": "bitwise_or"}  # fmt: skip

# Each of these only moves entries, or adds and multiplies them, and does the same to objects as to floats.
_AS_THEY_ARE = """append array_split atleast_1d atleast_2d block broadcast_to column_stack concatenate convolve copy
    cross cumprod cumsum delete diag diagflat diagonal diff dot einsum empty_like expand_dims flip fliplr flipud
    full_like hsplit hstack inner insert kron matrix_power mean moveaxis multi_dot ndim ones_like outer polyval prod
    ravel repeat reshape roll shape size split squeeze stack sum swapaxes take tensordot tile trace transpose tril
    triu vdot vsplit vstack zeros_like"""
_STARTS = dict(logical_and=True, logical_or=False)


class Untraceable(Exception):
    """Its message is a clause that says what the function does."""


def plain(value: Any) -> Any:
    """As an array that NumPy handles itself."""
    return np.asarray(value, object)


def wrapped(value: Any) -> Any:
    """The reverse."""
    if isinstance(value, list | tuple):
        return type(value)(map(wrapped, value))
    return value.view(_Symbols) if isinstance(value, np.ndarray) and value.dtype == object else value


def _refuse(reason: str, *operands: Any) -> NoReturn:
    """On the record, in case the function catches it."""
    for operand in operands:
        entries = plain(operand).flat if isinstance(operand, _Traced) else ()
        next((s.refusals for s in entries if isinstance(s, Symbol)), []).append(reason)
    raise Untraceable(reason)


def _remainder(a: Any, b: Any) -> Any:
    """With the sign of b."""
    rest = import_module("casadi").fmod(a, b)
    return rest + b * (rest != 0) * ((rest < 0) != (b < 0))


def _rule(name: str) -> Callable[..., Any] | None:
    """What a ufunc does to CasADi's scalars."""
    casadi = import_module("casadi")
    composed: dict[str, Callable[..., Any]] = dict(
        divide=operator.truediv, negative=operator.neg, positive=lambda a: a, conjugate=lambda a: a,
        square=lambda a: a * a, reciprocal=lambda a: 1 / a, remainder=_remainder, exp2=lambda a: 2**a,
        floor_divide=lambda a, b: casadi.floor((a - _remainder(a, b)) / b + 0.5),
        radians=lambda a: a * (np.pi / 180), deg2rad=lambda a: a * (np.pi / 180), degrees=lambda a: a * (180 / np.pi),
        rad2deg=lambda a: a * (180 / np.pi), clip=lambda a, low, high: casadi.fmin(casadi.fmax(a, low), high),
        log2=lambda a: casadi.log(a) / np.log(2), where=lambda c, a, b: casadi.if_else(c != 0, a, b),
    )  # fmt: skip
    own = (_RENAMED | _TRUTHS).get(name, name if name in _ALIKE.split() else None)
    return composed.get(name) or (getattr(casadi, own) if own else None)


def _is_truth(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _apply(name: str, *operands: Any) -> Any:
    """A ufunc, entry by entry. NumPy adds truths by `or` or as numbers, by their array, so that is refused."""
    rule, casadi = _rule(name) or _refuse(f"it calls np.{name}", *operands), import_module("casadi")
    kinds = (np.asarray(v).dtype for v in operands if not isinstance(v, _Traced))
    may_wrap = any(kind.kind == "u" or (kind.kind == "i" and kind.itemsize < 4) for kind in kinds)

    def once(*scalars: Any) -> Symbol:
        values = scalars[name == "where" :]
        are_truths = all(map(_is_truth, values))
        if name in _OF_TRUTHS and not are_truths:
            _refuse("it uses &, | or ~ on numbers", *operands)
        if are_truths and name not in (*_TRUTHS, "where", "multiply"):
            _refuse(f"it calls np.{name} on truths, as a sum of them does; multiply each by 1.0 first", *operands)
        if may_wrap and name not in _TRUTHS and not any(isinstance(v, float | np.floating) for v in values):
            _refuse("it computes with short or unsigned integers, which can wrap round; make them floats", *operands)
        refusals = next((s.refusals for s in scalars if isinstance(s, Symbol)), [])
        result = rule(*(s.value if isinstance(s, Symbol) else casadi.SX(float(s)) for s in scalars))
        return Symbol(result, refusals, name in _TRUTHS or are_truths)

    return wrapped(np.frompyfunc(once, len(operands), 1)(*map(plain, operands)))


def _reduce(name: str, a: Any, axis: Any = None, *, keepdims: bool = False, initial: Any = None) -> Any:
    array = plain(a)
    axes = list(range(array.ndim)) if axis is None else np.ravel(axis).tolist()
    rows = np.moveaxis(array, axes, range(-len(axes), 0))
    result = np.empty(rows.shape[: rows.ndim - len(axes)], object)
    start = [value for value in (initial, _STARTS.get(name)) if value is not None]
    for index in np.ndindex(result.shape):
        result[index] = reduce(partial(_apply, name), [*start, *plain(rows[index]).flat])
    return wrapped((np.expand_dims(result, tuple(axes)) if keepdims else result)[()])


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for name, bound in (("maximum", a_min), ("maximum", min), ("minimum", a_max), ("minimum", max)):
        a = a if bound is None else _apply(name, a, bound)
    return a.copy() if isinstance(a, np.ndarray) else a


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    is_vector, x = (np.ndim(x) if axis is None else np.size(axis)) == 1, _apply("multiply", x, 1.0)
    if ord is None or ord == (2 if is_vector else "fro"):
        return _apply("sqrt", _reduce("add", _apply("square", x), axis, keepdims=keepdims))
    if not is_vector or ord not in (1, np.inf):
        _refuse(f"it calls np.linalg.norm with ord={ord}", x)
    return _reduce("add" if ord == 1 else "maximum", _apply("absolute", x), axis, keepdims=keepdims)


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    knots, values, result = np.asarray(xp, float), plain(fp) * 1.0, _apply("multiply", x, 0.0)
    if not (np.diff(knots) > 0).all() or not np.isfinite(knots).all() or values.shape != knots.shape:
        _refuse("it calls np.interp with points that do not rise, or with another count of values", x)
    for a, b, first, last in zip(knots, knots[1:], values, values[1:], strict=False):
        result = result + (last - first) / (b - a) * (_apply("clip", x, a, b) - a)
    return result + values[0]


def _on_matrices(name: str, *operands: Any) -> Any:
    """One of CasADi's. The result has the last operand's shape."""
    if np.ndim(operands[0]) != 2 or np.ndim(operands[-1]) > 2:
        _refuse(f"it calls np.linalg.{name} on a stack of matrices", *operands)
    casadi, first = (
        import_module("casadi"),
        next((s for a in operands for s in plain(a).flat if isinstance(s, Symbol)), None),
    )
    matrices = (
        casadi.blockcat(
            [[s.value if isinstance(s, Symbol) else float(s) for s in row] for row in plain(a).reshape(len(a), -1)]
        )
        for a in operands
    )
    result, refusals = casadi.SX(getattr(casadi, name)(*matrices)), [] if first is None else first.refusals
    rows = [[Symbol(result[i, j], refusals) for j in range(result.size2())] for i in range(result.size1())]
    return wrapped(plain(rows).reshape(np.shape(operands[-1])))


_FUNCTIONS: dict[str, Callable[..., Any]] = dict(
    where=lambda condition, x, y: _apply("where", condition, x, y), clip=_clip, interp=_interp, norm=_norm,
    solve=lambda a, b: _on_matrices("solve", a, b), inv=lambda a: _on_matrices("inv", a),
    max=partial(_reduce, "maximum"), amax=partial(_reduce, "maximum"), min=partial(_reduce, "minimum"),
    amin=partial(_reduce, "minimum"), any=partial(_reduce, "logical_or"), all=partial(_reduce, "logical_and"),
)  # fmt: skip


class _Traced:
    """Takes NumPy's functions over."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        out, name = options.pop("out", None), ufunc.__name__
        if options.get("where") is True:
            del options["where"]
        if options.get("dtype") is None or (name in _STARTS and options["dtype"] == np.dtype(bool)):
            options.pop("dtype", None)
        is_known = method in ("__call__", "reduce", "accumulate", "outer") and {
            "axis",
            "keepdims",
            "initial",
        }.issuperset(options)
        if is_known and (ufunc is np.matmul or (method != "__call__" and name in ("add", "multiply"))):
            result = wrapped(getattr(ufunc, method)(*map(plain, operands), **options))
        elif is_known and method == "reduce":
            result = _reduce(name, operands[0], options.pop("axis", 0), **options)
        elif method == "__call__" and not options:
            result = _apply(name, *operands)
        else:
            called = name if method == "__call__" else f"{name}.{method}"
            _refuse(f"it calls np.{called}{' with ' * bool(options)}{', '.join(options)}", self)
        if out is None:
            return result
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        def untraced(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return type(value)(map(untraced, value))
            return plain(value) if isinstance(value, _Traced) else value

        name = function.__name__
        if function not in (getattr(np, name, None), getattr(np.linalg, name, None)):
            _refuse(f"it calls {function.__module__}.{name}", self)
        if name in _AS_THEY_ARE.split():
            return wrapped(function(*untraced(operands), **{key: untraced(value) for key, value in options.items()}))
        if name not in _FUNCTIONS:
            _refuse(f"it calls np.{name}", self)
        try:
            inspect.signature(_FUNCTIONS[name]).bind(*operands, **options)
        except TypeError:
            _refuse(f"it calls np.{name} with {', '.join(options) or f'{len(operands)} arguments'}", self)
        return _FUNCTIONS[name](*operands, **options)

    def astype(self, dtype: Any, *others: Any, **options: Any) -> Any:
        if np.dtype(dtype) not in (np.float64, object):
            _refuse(f"it converts a value to {np.dtype(dtype)}", self)
        return _apply("multiply", self, 1.0)


class _Symbols(_Traced, np.ndarray):
    """An array of `Symbol`s and numbers."""


class Symbol(_Traced):
    """A scalar. `refusals` records what it was asked and could not say."""

    def __init__(self, value: Any, refusals: list[str], is_truth: bool = False) -> None:
        self.value, self.refusals, self._is_truth = value, refusals, is_truth

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """So that a function which asks takes the branch that it would for a number."""
        return np.bool_ if self._is_truth else np.float64

    def __bool__(self) -> bool:
        _refuse("it branches on a value, as if, max and min do; use np.where, np.maximum and np.minimum", self)

    def __float__(self, *digits: Any) -> Any:
        _refuse(
            "it needs a value as a plain number, as math's functions do, and an array of floats that is filled in; "
            "use NumPy's functions, and np.array([...]) or np.zeros_like(x)",
            self,
        )

    __int__ = __index__ = __round__ = __complex__ = __hash__ = __float__

    def __getattr__(self, name: str) -> Any:
        """NumPy calls its ufuncs as methods, on a plain array of objects."""
        if not isinstance(getattr(np, name, None), np.ufunc):
            raise AttributeError(name)
        return lambda *others: _apply(name, self, *others)


def _operator(ufunc: str, reflected: bool) -> Callable[..., Any]:
    return lambda *operands: _apply(ufunc, *(operands[::-1] if reflected else operands))


for _name, _ufunc in _OPERATORS.items():
    setattr(Symbol, f"__{_name}__", _operator(_ufunc, False))
    setattr(Symbol, f"__r{_name}__", _operator(_ufunc, True))
