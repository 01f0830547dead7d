"""The same scripts on the published package, in an environment of its own, and on ours."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import script
from setups import cart, drifting, drone, made, pendulum, rocket, solved

PYTHON = Path(os.environ.get("TINYMPC_PUBLISHED", Path(__file__).parents[2] / ".venv/published/bin/python"))
# It checks seldom, because its first iterations still have the last reference and could pass for converged.
CONVERGED = dict(abs_pri_tol=1e-8, abs_dua_tol=1e-8, max_iter=100_000, check_termination=20)

pytestmark = pytest.mark.skipif(
    not PYTHON.exists(), reason="run `make published`, or set TINYMPC_PUBLISHED to a Python that has tinympc 0.0.8"
)


def closed_loop(plant, rho):
    """With no reference, a constant one and then trajectories, from the states that our own loop visits."""
    setup, x = plant
    setup, rng = setup | CONVERGED | {"rho": rho}, np.random.default_rng(0)
    (nx, nu), N, mpc = setup["B"].shape, setup["N"], made(setup)
    references = {
        2: dict(x_ref=0.3 * rng.standard_normal(nx), u_ref=0.3 * rng.standard_normal(nu)),
        4: dict(x_ref=0.3 * rng.standard_normal((nx, N)), u_ref=0.3 * rng.standard_normal((nu, N - 1))),
    }
    calls = [("setup", setup)]
    for step in range(6):
        for name, value in references.get(step, {}).items():
            getattr(mpc, f"set_{name}")(value)
            calls.append((f"set_{name}", {name: value}))
        calls += [("set_x0", {"x0": x}), ("solve", {})]
        x = solved(mpc, x)["states_all"][1]
    return calls


def switching():
    setup, x0 = cart()
    tighter = dict(x_min=None, x_max=np.array([1e17, 0.6]), u_min=None, u_max=np.array([0.7]))
    changes = [
        ("set_x0", {"x0": x0}),
        ("update_settings", {"en_state_bound": False}),
        ("update_settings", {"en_state_bound": True, "en_input_bound": False}),
        ("set_bound_constraints", tighter),
    ]
    first = ("setup", setup | CONVERGED | {"en_input_bound": False})  # giving bounds overrides it
    return [first, *(call for change in changes for call in (change, ("solve", {})))]


def descending(limits):
    """Cones and half-spaces each change the published package's weights. It mixes up cones unless they are alike."""
    setup, x0 = rocket()
    cone = dict(Ac=[0], qc=[3], c=[0.6])
    calls = dict(
        cones=("set_cone_constraints", {key + letter: value for key, value in cone.items() for letter in "ux"}),
        rows=(
            "set_linear_constraints",
            dict(Alin_x=[[0, 0, 0, 1.0, 1, 0]], blin_x=[0.1], Alin_u=[[1.0, 0, 1]], blin_u=[90]),
        ),
    )
    references = [("set_x_ref", {"x_ref": 0.8 * x0}), ("set_u_ref", {"u_ref": np.array([0, 0, 10.0])})]
    return [("setup", setup | CONVERGED), *references, *map(calls.get, limits), ("set_x0", {"x0": x0}), ("solve", {})]


def unlimited(dt):
    """Where the published package stops its Riccati recursion early, which limits would hide."""
    setup, x0 = cart(dt)
    return {key: setup[key] for key in "ABQRN"}, x0


PLANTS = dict(cart=cart(), pendulum=pendulum(), drone=drone(), drifting=drifting())
PLANTS |= dict(at_100_Hz=unlimited(0.01), at_1000_Hz=unlimited(0.001))
LOOPS = {f"{name}-{rho}": closed_loop(plant, rho) for name, plant in PLANTS.items() for rho in (0.1, 1, 5, 60)}
del LOOPS["drone-0.1"]  # on which it does not converge
LOOPS["switching"] = switching()
LOOPS |= {"+".join(limits): descending(limits) for limits in (["cones"], ["rows"], ["cones", "rows"])}
CACHES = {name: [("setup", setup | {"rho": 3}), ("compute_cache_terms", {})] for name, (setup, _) in PLANTS.items()}


@pytest.fixture(scope="module")
def theirs(tmp_path_factory):
    scripts, results = (tmp_path_factory.mktemp("published") / name for name in ("scripts", "results"))
    scripts.write_text(script.as_json(LOOPS | CACHES))
    subprocess.run([PYTHON, "-I", script.__file__, scripts, results], check=True, stdout=subprocess.DEVNULL)
    return json.loads(results.read_text())


@pytest.mark.parametrize("name", LOOPS)
def test_plans_agree(name, theirs):
    ours = script.replay(LOOPS[name])
    assert "status" not in theirs[name][0], "that Python has this package, not the published one"
    assert {result["status"] for result in ours} == {"solved"}
    for key in ("controls", "controls_all", "states_all"):
        found, expected = (np.array([result[key] for result in results]) for results in (ours, theirs[name]))
        # At 1000 Hz its gain is far from any optimum's. We match the input to apply, but not the rest of the plan.
        share = 3e-2 if name.startswith("at_1000_Hz") and key == "controls_all" else 1e-3
        assert found.shape == expected.shape
        np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


@pytest.mark.parametrize("name", CACHES)
def test_cache_terms_agree(name, theirs):
    for found, expected in zip(*script.replay(CACHES[name]), *theirs[name], strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6 * np.abs(expected).max())
