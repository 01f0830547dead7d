"""compile=True gives the function's own values, or refuses."""

import itertools
import math

import numpy as np
import pytest

from tinympc import Model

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
]
REFUSED = [
    (lambda x, u: x if x[0] > 0 else -x, "branches"),
    (lambda x, u: [max(x[0], 0), x[1]], "branches"),
    (lambda x, u: [math.sin(x[0]), x[1]], "plain number"),
    (lambda x, u: np.array(x, float), "plain number"),
    (lambda x, u: np.sinc(x) + np.spacing(x), "compile"),
    (lambda x, u: x + next(COUNT), "other values"),
    (lambda x, u: x[:1], "returns 1 values"),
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
