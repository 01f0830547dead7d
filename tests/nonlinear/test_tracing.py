"""compile=True gives the function's own values, or refuses."""

import contextlib
import itertools
import math

import numpy as np
import pytest

from tinympc import Model
from tinympc._nonlinear import tracing

M = np.array([[1.0, 2], [-3, 0.5]])
COUNT = itertools.count()


def filled_in(x, u):
    out = np.zeros_like(x)
    out[0], out[1] = x[1], u[0]
    out += x
    return out


def guarded(x, u):
    try:
        return x * math.cos(u[0])
    except Exception:
        return x


FOLLOWED = [
    filled_in,
    lambda x, u: M @ np.sin(x) + x.dot(x) * u,
    lambda x, u: [np.arctan2(x[0], x[1]), np.hypot(*x) ** 1.5],
    lambda x, u: np.where(x > u, x, 2.0) + np.clip(x, -1, 0.5) + np.maximum(x, 0),
    lambda x, u: np.linalg.solve(M + np.diag(x**2), x) / (1 + np.linalg.norm(x)),
    lambda x, u: np.r_[np.interp(x[0], [-1, 0, 2], [3, 1, 4]), np.cross(np.r_[x, u], [1, 2, 3]).sum()],
    lambda x, u: np.hstack([abs(x[0]) % 2, np.sign(x[1]) * x.max()]),
    lambda x, u: np.clip(x, a_min=-1, a_max=None) * np.linalg.norm(x, 2) + np.max(x - u),
]
REFUSED = [
    (lambda x, u: x if x[0] > 0 else -x, "branches"),
    (lambda x, u: [max(x[0], 0), x[1]], "branches"),
    (lambda x, u: [math.sin(x[0]), x[1]], "plain number"),
    (lambda x, u: np.array(x, float), "plain number"),
    (lambda x, u: np.sinc(x) + np.spacing(x), "compile"),
    (lambda x, u: x + next(COUNT), "other values"),
    (lambda x, u: x[:1], "returns 1 values"),
    (lambda x, u: np.nan_to_num(x), "np.nan_to_num"),
    (lambda x, u: x * np.sum(x > 0), "truths"),
    (lambda x, u: np.interp(x, [0, 1], [0, 1], period=1), "np.interp with period"),
    (guarded, "plain number"),
]


@pytest.mark.parametrize("step", FOLLOWED)
def test_values_and_slopes_are_the_functions(step):
    compiled, plain = Model(step, 2, 1, compile=True), Model(step, 2, 1)
    for *x, u in 3 * np.random.default_rng(0).standard_normal((20, 3)):
        np.testing.assert_allclose(compiled.step(x, [u]), step(np.array(x), np.array([u])), atol=1e-12)
        np.testing.assert_allclose(compiled.linearize(x, [u])[0], plain.linearize(x, [u])[0], atol=1e-6)


@pytest.mark.parametrize(("step", "cause"), REFUSED)
def test_what_cannot_be_followed_is_refused(step, cause):
    with pytest.raises(ValueError, match=f"(?=compile=True).*{cause}"):
        Model(step, 2, 1, compile=True)


UNSIGNED = np.uint16([0, 1000, 2000]), np.uint16([100, 200, 150])
STEPS = [  # from two arrays to one, all of length 2
    np.add, np.subtract, np.multiply, np.maximum, np.minimum, np.hypot, np.arctan2, np.copysign, np.less,
    np.greater_equal, np.logical_and, np.logical_or, np.bitwise_or, np.remainder, np.floor_divide,
    lambda a, b: ~a, lambda a, b: -a, lambda a, b: abs(a), lambda a, b: np.sign(a), lambda a, b: np.floor(a),
    lambda a, b: np.tanh(a), lambda a, b: a > 20, lambda a, b: 1 - a,
    lambda a, b: a * np.uint8([200, 3]) + np.uint8(99),
    lambda a, b: a.astype(float), lambda a, b: np.where(a, b, 2), lambda a, b: np.interp(a, *UNSIGNED),
    lambda a, b: np.clip(a, a_min=None, a_max=b), lambda a, b: a * np.max(b), lambda a, b: a + b.min(initial=20),
    lambda a, b: np.maximum.reduce(np.stack([a, b])), lambda a, b: np.min(np.stack([a, b]), axis=1),
    lambda a, b: a * np.linalg.norm(b, 1), lambda a, b: np.linalg.norm(np.stack([a, b]), 2, axis=0),
    lambda a, b: a * b[:1].any(), lambda a, b: a * np.all(b), lambda a, b: a * (a @ b), lambda a, b: a + np.sum(b),
    lambda a, b: np.cumsum(a), lambda a, b: np.diff(np.append(a, b[0])), lambda a, b: np.nan_to_num(a),
    lambda a, b: np.array([a[1], b[0]]), lambda a, b: a * (2 if isinstance(b[0], float) else 3),
    lambda a, b: np.sort(a),
]  # fmt: skip


def test_any_mix_of_calls_is_numpys_or_is_refused(monkeypatch):
    """With no help from the comparison that follows each trace."""
    monkeypatch.setattr(tracing, "_CHECKS", 0)
    rng, followed = np.random.default_rng(0), 0
    for _ in range(500):
        program = [(STEPS[rng.integers(len(STEPS))], *rng.integers(-2, 0, 2)) for _ in range(3)]

        def step(x, u, program=program):
            values = [x, u]
            for call, first, second in program:
                values.append(call(values[first], values[second]))
            return values[-1]

        try:
            traced = tracing.trace("step", step, [2, 2])
        except ValueError as error:
            assert "compile=True" in str(error)
            continue
        followed += 1
        for x, u in rng.standard_normal((8, 2, 2)) * 10.0 ** rng.integers(-1, 4, (8, 2, 2)):
            with np.errstate(all="raise"), contextlib.suppress(FloatingPointError):
                np.testing.assert_allclose(traced(x, u).full().ravel(), step(x, u), rtol=1e-9, atol=1e-9)
    assert followed > 250
