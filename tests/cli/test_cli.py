"""The commands that take a problem file, and the files as people save them."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from board import Firmware, Out, needs_arm
from problems import CART, INF
from reference import Program
from tinympc import Ball, Cone, Linear, Output, _cli

PROBLEM = CART | dict(horizon=2, x_min=[-INF, -0.4], x_max=[INF, 0.5], x_ref=[-3, 0])
LIMITS = [Linear(C=np.array([[1.0, 1]]), lower=0.7, soft=5), Ball(inputs=[0], radius=1.4)]
TOML = """# A cart, at 5 Hz; tilt in °
A = [[1, 0.2], [0, 1]]
B = [0.02, 0.2]
Q = [3, 0.5]
R = 0.2
horizon = 2
u_min = -1.5
u_max = 1.5
x_min = [-inf, -0.4]
x_max = ["inf", 0.5]
x_ref = [-3, 0]
x0 = [1, 0]
"""
YAML = """a:
  - [1, 0.2]
  - [0, 1]
B: [0.02; 0.2]
Q: diag([3 .5])
R: 2e-1
N: 2
U_MIN: -1.5
u_max: 3/2
x_min: [-.inf, -0.4]
x_max: [~, 0.5]
x_ref: [-3 0]
x0: [1, 0]
relax: no
"""
TABLES = [dict(type="linear", C=[[1, 1]], lower=0.7, upper=None, soft=5), dict(type="Ball", inputs=[0], radius=1.4)]
PLAIN = {key: np.asarray(value).tolist() for key, value in PROBLEM.items()} | {"x0": [1, 0]}


def as_json(**changes):
    return json.dumps(PLAIN | changes, indent=1).encode()


def as_npz(**changes):
    np.savez(data := io.BytesIO(), **PLAIN | changes)
    return data.getvalue()


def as_mat(variables, **options):
    scipy.io.savemat(data := io.BytesIO(), variables, **{"oned_as": "column"} | options)
    return data.getvalue()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(command, name, data, *arguments):
        if data is not None:
            Path(name).write_bytes(data)
        return _cli.main([command, name, *arguments]), *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run


DOUBLES = PLAIN | dict(horizon=2.0, max_iter=500.0, method="admm", Qf=np.empty((0, 0)))
STRUCTS = np.array(
    [("linear", np.ones((1, 2)), 0.7, 5.0, [], []), ("ball", [], [], [], 0.0, 1.4)],
    [(field, object) for field in ("type", "C", "lower", "soft", "inputs", "radius")],
)
GOOD = {
    "plain.toml": TOML.encode(),
    "bom.toml": TOML.encode("utf-8-sig"),
    "utf16.TOML": TOML.replace("\n", "\r\n").encode("utf-16"),
    "bare_utf16.toml": TOML.encode("utf-16-be"),
    "legacy.toml": TOML.encode("cp1252"),
    "infinity.json": as_json(),
    "null.json": as_json(x_min=[None, -0.4], x_max=[None, 0.5], du_max=None, Qf=None),
    "words.json": as_json(x_min=["-Inf", -0.4], x_max=["Infinity", 0.5], du_min="inf", horizon=2.0),
    "utf16.json": as_json().decode().encode("utf-16"),
    "cart.yaml": YAML.encode(),
    "block.yml": YAML.replace("\n  - [1, 0.2]\n  - [0, 1]", " |\n  1 0.2\n  0 1").encode("utf-8-sig"),
    "strings.json": as_json(A="[1, .2; 0, 1];", B="[2e-2 .2]'", x_max="[Inf 0.5]", R="0.2 * eye(1)", horizon="2"),
    "continuous.json": as_json(A=[[0, 1], [0, 0]], B=[0, 1], dt=0.2),
    "workspace.mat": as_mat({"problem": DOUBLES, "ans": 3.0}),
    "arrays.npz": as_npz(method="admm"),
    "columns.mat": as_mat(DOUBLES),
    "rows.mat": as_mat(DOUBLES, oned_as="row", do_compression=True),
    "sparse.mat": as_mat(DOUBLES | {"A": scipy.sparse.csc_matrix(CART["A"])}),
    "struct.mat": as_mat({"problem": DOUBLES}),
    "limits.json": as_json(constraints=TABLES),
    "limits.toml": (TOML + '[[constraints]]\ntype = "linear"\nC = [1, 1]\nlower = 0.7\nsoft = 5\n'
                    '[[constraints]]\ntype = "ball"\ninputs = [0]\nradius = 1.4').encode(),
    "limits.mat": as_mat(DOUBLES | {"constraints": STRUCTS}),
}  # fmt: skip


@pytest.mark.parametrize("name", GOOD)
def test_each_file_gives_clarabels_plan(name, run):
    status, out, err = run("solve", name, GOOD[name], "--format", "json")
    best = Program(PROBLEM | {"constraints": LIMITS if "limits" in name else []}, [1, 0]).solve()
    assert (status, err, json.loads(out)["status"]) == (0, "", "solved")
    np.testing.assert_allclose(json.loads(out)["u"], best.u, atol=1e-4)


BAD = [
    ("p.toml", None, "No such file"),
    ("p.ini", b"A: 1", "must end in one of .toml, .json, .yaml, .yml, .npz, .mat"),
    ("p.yaml", b"A: [1\nB: 2", "not valid YAML"),
    ("p.yaml", b"R: 1\nR: 2", "R is given twice"),
    ("p.yaml", b"R: !!python/object/apply:os.getcwd []", "has the tag"),
    ("p.yaml", YAML.replace("3/2", "").encode(), "u_max has no value"),
    ("p.yaml", YAML.encode() + b"dt:  # to do", "dt has no value"),
    ("p.yaml", YAML.encode() + b"du_max:\n  -\n", "line 16 has no value"),
    ("p.json", as_json(du_max=" "), "du_max has no value"),
    ("p.yaml", b"R: &a [*a]", "nested too deeply"),
    ("p.yaml", b"0: &0 [1]\n" + "".join(f"{i + 1}: &{i + 1} [*{i}, *{i}]\n" for i in range(40)).encode(), "aliases"),
    ("p.yaml", YAML.replace("2e-1", "0,2").encode(), "write a decimal with a point"),
    ("p.json", as_json(A="[1 0.2; 1]"), "A has rows of 2, 1 numbers"),
    ("p.json", as_json(Q="eye(1e9)"), "expected sizes from 1"),
    ("p.json", as_json(C=[1, 0]), "is a key of Solver, but C or num makes this a problem for Controller"),
    ("p.json", as_json(y_ref=1), "y_ref is a key of Controller, whose model needs outputs"),
    ("p.json", as_json(Ts=0.2), "leave it out of a discrete model"),
    ("p.json", as_json(Q=None, q=[3, 0.5]), "The key q is another thing"),
    ("p.toml", b"num = [1]\nden = [1, 1]\nN = 5\ndt = 1", "y_ref is missing"),
    ("p.toml", b"num = [[1], [2]]\nden = [[1, 1], [1, 2], [1, 3]]\nN = 5", "num and den differ in shape"),
    ("p.toml", b"num = [1]\nden = [0]\nN = 5", "denominator of zero"),
    ("p.json", b"", "empty"),
    ("p.toml", b"A = [1,\nB = 2", "not valid TOML: Invalid value (at line 2"),
    ("p.toml", b"u_max = null", "TOML has no null"),
    ("p.toml", TOML.encode("utf-16")[:-1], "save it as UTF-8"),
    ("p.json", b'{"A": 1,}', "not valid JSON"),
    ("p.json", b"[1]", "expected one object"),
    ("p.json", b"[" * 10**5, "nested too deeply"),
    ("p.json", b'{"R": 1, "R": 2}', "R is given twice"),
    ("p.json", as_json(umax=1), "umax is not a key; did you mean u_max?"),
    ("p.json", as_json(N=1), "horizon is given twice, as horizon and as N"),
    ("p.json", as_json(**{"a\n\x1b[2J": 1}), "is not a key"),
    ("p.json", as_json(Q=None), "Q is missing"),
    ("p.json", as_json(x0=None), "x0 is missing"),
    ("p.json", as_json(x0=[1]), "x0 has shape (1,)"),
    ("p.json", as_json(horizon=2.5), "horizon is 2.5"),
    ("p.json", as_json(A=[[1, None], [0, 1]]), "A is [[1, None], [0, 1]]"),
    ("p.json", as_json(R="__import__('os')"), "which is no number"),
    ("p.json", as_json(constraints=[3]), "constraints[0] is 3"),
    ("p.json", as_json(constraints=[dict(type="bal")]), "constraints[0].type is 'bal'; did you mean ball?"),
    ("p.json", as_json(constraints=[dict(type="cone", input=[0])]), "constraints[0].input is not a key"),
    ("p.npz", as_npz(Q=np.array([print], object)), "Q holds Python objects, which are never unpickled"),
    ("p.npz", b"\x80\x04K\x01.", "not an .npz archive"),
    ("p.npz", as_npz().replace(b"<f8", b"<f9", 1), "A cannot be read"),
    ("p.mat", b"MATLAB 7.3 MAT-file", "save(file, '-v7')"),
    ("p.mat", as_mat(DOUBLES)[:300], "damaged"),
    ("p.mat", as_mat({"A": 1.0}).replace(b"\x09\0\0\0\x08", b"\x00\0\0\0\x08"), "damaged"),  # no such number type
    ("p.mat", as_mat(DOUBLES | {"R": 1j}), "R is 1j"),
]


@pytest.mark.parametrize(("name", "data", "cause"), BAD, ids=[cause for *_, cause in BAD])
def test_a_bad_file_gets_one_line(name, data, cause, run):
    status, out, err = run("solve", name, data)
    assert (status, out) == (2, "")
    assert err.startswith(f"tinympc: {name}: ")
    assert cause in err
    assert err[:-1].isprintable()


@pytest.mark.parametrize("command", ["solve", "simulate"])
@pytest.mark.parametrize("x0", [["-1e-1", "-.25"], ["-0.1,-0.25"], ["[-0.1; -0.25]"]])
def test_the_formats_agree(command, x0, run):
    table, text, fields = (
        run(command, "p.toml", GOOD["plain.toml"], "--x0", *x0, "--format", form)[1]
        for form in ("table", "csv", "json")
    )
    rows, fields = list(csv.DictReader(io.StringIO(text))), json.loads(fields)
    assert fields["x"][0] == [-0.1, -0.25]
    assert [[float(row["x[0]"]), float(row["x[1]"])] for row in rows] == fields["x"]
    assert [[float(row["u[0]"])] for row in rows[:-1]] == fields["u"]
    assert table.splitlines()[2].split() == list(rows[0])
    np.testing.assert_allclose(np.loadtxt(io.StringIO(table), skiprows=3, usecols=(1, 2)), fields["x"], rtol=1e-5)


@pytest.mark.parametrize("command", ["solve", "simulate"])
def test_an_infeasible_problem_ends_with_status_1(command, run):
    status, out, err = run(command, "p.toml", GOOD["plain.toml"], "--x0", "0", "9")
    assert (status, "infeasible" in out, 'ended "infeasible"' in err) == (1, True, True)
    assert "x_max[1] at step 1, against u_min[0] at step 0" in err


@needs_arm
def test_profile_counts_the_closed_loop_on_each_core(run):
    status, out, err = run("profile", "p.toml", GOOD["plain.toml"], "--steps", "5", "--core", "m4f", "m0plus")
    counts = {
        line.split()[0]: int(line.split()[1].replace(",", ""))
        for line in out.splitlines()
        if line.split()[0][:2] in ("m4", "m0")
    }
    assert (status, err) == (0, "")
    assert 100 < 5 * counts["m4f"] < counts["m0plus"]


@needs_arm
def test_profile_takes_a_budget_and_searches_for_the_worst_step(run):
    def worst(*options):
        status, out, _ = run("profile", "p.toml", GOOD["plain.toml"], "--core", "m4f", *options)
        return status, int(out.splitlines()[1].split()[2].replace(",", "")), out

    (_, usual, _), (status, stopped, _) = worst("--x0", "9", "0"), worst("--x0", "9", "0", "--budget", "0")
    searched = worst("--low", "-9", "-3", "--high", "9", "3")
    assert status == 1 and stopped < usual <= searched[1] and "The worst on m4f is from" in searched[2]
    assert run("profile", "p.toml", GOOD["plain.toml"], "--low", "0", "0")[0] == 2


def test_codegen_writes_a_controller_that_solves_the_files_problem(run):
    arguments = ("codegen", "p.toml", GOOD["plain.toml"], "made", "--name", "cart", "--dtype", "float64")
    status, out, err = run(*arguments)
    assert (status, err, "bytes of flash" in out) == (0, "", True)
    firmware = Firmware(Path("made").resolve(), "double")
    firmware.call("cart_step", [1, 0], Out(1))
    best = Program(PROBLEM, [1, 0]).solve()
    assert firmware.run("host") == [[0, pytest.approx(best.u[0], abs=1e-6)]]
    assert run(*arguments, "--runtime-model", "--fallback", "--capacity", "9")[0] == 0
    assert "cart_set_A" in Path("made/cart.h").read_text()

    Path("made/cart.c").write_text("mine")
    status, _, err = run(*arguments)
    assert (status, "has been changed" in err, Path("made/cart.c").read_text()) == (2, True, "mine")


def test_a_plot_replaces_no_file_unasked(run):
    arguments = ("simulate", "p.toml", GOOD["plain.toml"], "--steps", "5", "--plot")
    Path("run.png").write_text("mine")
    status, _, err = run(*arguments, "run.png")
    assert (status, "--force" in err, Path("run.png").read_text()) == (2, True, "mine")
    assert run(*arguments, "run.doc")[0] == 2
    assert run(*arguments, "run.png", "--force")[0] == 0
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


def test_a_closed_pipe_ends_quietly(tmp_path):
    (tmp_path / "p.toml").write_bytes(GOOD["plain.toml"])
    command = [sys.executable, "-m", "tinympc", "simulate", tmp_path / "p.toml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


PRICED = dict(r=0.3, x_price=2, costs=[dict(C=[1, 0.5], D=[0.1], target=2, stages=[-1])])
PRICED["constraints"] = [dict(type="cone", C=[[0, 1], [1, 0]], offset=[0, 1], slope=0.1, price=3, stages=[0])]


@pytest.mark.parametrize(("name", "data"), [("a.json", as_json(**PRICED)), ("a.mat", as_mat(PLAIN | PRICED))], ids="jm")
def test_prices_costs_and_stages(run, name, data):
    limit = Cone(C=[[0, 1], [1, 0]], offset=[0, 1], slope=0.1, price=3, stages=[0])
    problem = PROBLEM | PRICED | dict(costs=[Output([[1, 0.5]], [[0.1]], 1, 2, [-1])], constraints=[limit])
    code, out, _ = run("solve", name, data, "--format", "json")
    program, found = Program(problem, [1, 0]), json.loads(out)
    assert code == 0 and found["cost"] == pytest.approx(program.judge(program.solve().x, program.solve().u)[0])
