"""Fuzzes every setter that a header declares, under the sanitisers.

A twin gets only the calls that were accepted, so any trace of a refused one shows as a difference between the two.
"""

import re

import numpy as np
import pytest

from board import Firmware
from loops import LOOPS
from problems import CART, INF
from tinympc import Controller, Linear, NonlinearSolver, Obstacle, Solver, models

WALLED = CART | dict(x_max=[5, INF], du_max=2, R_du=1, constraints=[Linear([[1, 1]], [[0.5]], upper=4)])
CAR = dict(Q=1, R=1, horizon=6, u_min=-0.5, u_max=0.5, constraints=Obstacle([0, 1], [9, 1], 2), max_iter=20)
MODEL = dict(runtime_model=True, runtime_rows=True)
CONTROLLERS = {
    "exact": (lambda: Solver(**WALLED), MODEL),
    "admm": (lambda: Solver(**WALLED, method="admm", max_iter=300), MODEL),
    "interior": (lambda: Solver(**WALLED), dict(capacity=2, fallback=True, optimize="size")),
    "priced": (lambda: Solver(**LOOPS["priced"][0], max_iter=300), MODEL),
    "cones": (lambda: Solver(**LOOPS["yielding cones"][0], max_iter=300), MODEL),
    "observed": (lambda: Controller((0.9, 0.2, 1), 8, u_min=-1, u_max=1, du_max=1, y_max=2), dict(runtime_model=True)),
    "nonlinear": (lambda: NonlinearSolver(models.kinematic_bicycle(0.1, 2.7), **CAR), {}),
}
DRIVER = """
enum { ROOM = 512 };
static wild_real a[4][ROOM], u[2][ROOM];
static unsigned long long state = SEED;
int tally[4] = {0}; /* refused, accepted, solved, faults */
#define DRAW(count) (state = state * 6364136223846793005u + 1442695040888963407u, (int)((state >> 33) % (count)))
for (int round = 0; round < ROUNDS; round++) {
    static const wild_real odd[] = {NAN, INFINITY, -INFINITY, 0, -1, 1e30f, -1e30f, 1e-30f, 1e-42f, 3e38f};
    for (int j = 0; j < 4; j++) { /* equal entries make a valid weight, and the second array an upper bound */
        const int varied = !DRAW(4), size = DRAW(100);
        for (int i = 0; i < ROOM; i++) a[j][i] = (wild_real)((varied ? DRAW(200) - 100 : size) / 100.0);
        for (int i = 0; i < ROOM && j == 0; i++) a[j][i] *= round % 2 ? -1 : 1;
        if (round % 100 > 70 && !DRAW(3)) { const int at = DRAW(4); a[j][at] = odd[DRAW(10)]; }
    }
    const int number = DRAW(MOST) - 3;
    int refused = 0;
    if (round % 100 == 0) { wild_reset(); twin_reset(); }
    switch (DRAW(CASES)) { SETTERS }
    tally[!refused]++;
    const int status = wild_step(STEP u[0]);
    tally[2] += status == WILD_SOLVED;
    tally[3] += status != twin_step(STEP u[1]);
    for (int i = 0; i < WILD_NU; i++) tally[3] += !isfinite(u[0][i]) || u[0][i] != u[1][i];
    (void)number;
}
for (int i = 0; i < 4; i++) emit_int(tally[i]);
"""


def arguments(parameters):
    kinds = enumerate(parameters.split(", "))
    return [f"a[{j}]" if "*" in kind else "number" if kind.startswith("int") else f"a[{j}][0]" for j, kind in kinds]


@pytest.mark.parametrize("kind", CONTROLLERS)
def test_no_call_does_harm_and_a_refused_one_leaves_no_trace(kind, tmp_path, seeds):
    make, options = CONTROLLERS[kind]
    for name in ("wild", "twin"):
        make().generate_code(tmp_path, name, **options)
    header, cases = (tmp_path / "wild.h").read_text(), []
    for returns, name, parameters in re.findall(r"^(\w+) wild_(set_\w+)\((.*)\);", header, re.MULTILINE):
        if name == "set_stop":  # which takes a function
            continue
        call = f"{name}({', '.join(arguments(parameters))})"
        first = f"refused = wild_{call} == WILD_REFUSED;" if returns == "int" else f"wild_{call};"
        cases.append(f"case {len(cases)}: {first} if (!refused) twin_{call}; break;")
    measured = re.search(r"wild_step\((.*)\);", header)[1].count(",")
    words = dict(
        SEED=seeds[0],
        ROUNDS=(8 if kind == "nonlinear" else 40) * len(seeds),
        CASES=len(cases),
        SETTERS="\n".join(cases),
    )
    words |= dict(STEP="a[3], " * measured, MOST=12 if kind == "nonlinear" else 300)
    firmware = Firmware(tmp_path)
    firmware.add(re.sub(r"\b[A-Z]+\b", lambda word: str(words.get(word[0], word[0])), DRIVER))
    ((refused, accepted, solved, faults),) = firmware.run("host", unwatched=["twin.c"])
    assert faults == 0
    assert np.min([refused, accepted, solved]) > words["ROUNDS"] / 50
