"""The command line on controllers' files, on references that move, and on the examples."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from plants import lags
from problems import CART
from tinympc import Controller, Solver, _cli, simulate

PLAIN = {key: np.asarray(value).tolist() for key, value in CART.items()} | dict(
    x0=[0, 0], names={"x": ["way", "speed"]}
)
ROWS = np.array([[0, 0], [0.5, -0.25], [1250.5, 1e-3], [2, 0]])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(problem, *arguments, command="simulate"):
        if isinstance(problem, dict):
            Path("p.json").write_text(json.dumps(problem))
        status = _cli.main(
            [command, "p.json" if isinstance(problem, dict) else problem, "--format", "json", *arguments]
        )
        out, err = capsys.readouterr()
        return json.loads(out) if status == 0 else err

    monkeypatch.chdir(tmp_path)
    return run


def following(rows, steps):
    return simulate(Solver(**CART), [0, 0], steps, x_ref=np.take(rows, range(99), 0, mode="clip"), preview=True).u


@pytest.mark.parametrize("count", [3, CART["horizon"], CART["horizon"] + 1, 40])
@pytest.mark.parametrize("turned", [False, True])
def test_a_trajectory_advances(count, turned, run):
    rows = np.c_[np.linspace(0, 1.5, count), np.zeros(count)]
    result = run(PLAIN | {"x_ref": (rows.T if turned else rows).tolist()}, "--steps", "80")
    np.testing.assert_allclose(result["u"], following(rows, 80), atol=1e-9)
    assert result["x"][-1] == pytest.approx([1.5, 0], abs=1e-4)


TABLES = {
    "plain": "0,0\n0.5,-0.25\n1250.5,1e-3\n2,0",
    "excel": "\ufeffsep=;\r\nWay;Speed [m/s];\r\n0;0;\r\n0,5;-0,25;\r\n1.250,5;1E-03;\r\n2;0;\r\n;;\r\n",
    "quoted": 'Run 7, of Monday\n\n"way","speed"\n"0","0"\n"0.5","\u22120.25"\n"1,250.5","0.001"\n"2","0"\n',
    "spaces": "# from savetxt\n 0   0\n 0.5  -0.25\n 1250.5 0.001\n 2 0\n",
    "by name": "time (s)\tSpeed\tnote\tway\n0\t0\tgo\t0\n0.2\t-.25\t\t.5\n0.4\t.001\t\t1250.5\n0.6\t0\t\t2\n",
    "units": "speed,way\nm/s,m\n0,0\n-0.25,0.5\n1e-3,1250.5\n0,2\n",
    "iso": ",way,speed\n" + "".join(f"2026-03-04T0{k}:00:00+01:00,{a},{b}\n" for k, (a, b) in enumerate(ROWS)),
    "midnight": "".join(f"{t} {a} {b}\n" for t, (a, b) in zip(["23:30", "23:45", "0:00", "0:15"], ROWS, strict=True)),
    "date and time": "Tag;Uhr;way;speed\n01.02.2026;12:00;0;0\n02.02.2026;00:00;0,5;-0,25\n"
    "02.02.2026;12:00;1250,5;0,001\n03.02.2026;00:00;2;0\n",
    "pandas": ",0,1\n0,0,0\n1,0.5,-0.25\n2,1250.5,0.001\n3,2,0\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_as_people_save_it(name, run):
    Path("r.csv").write_bytes(TABLES[name].encode())
    np.testing.assert_allclose(run(PLAIN, "--reference", "r.csv", "--steps", "9")["u"], following(ROWS, 9), atol=1e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no row of numbers"),
        ("1,2,3\n", "3 columns of values; expected 2, for way, speed"),
        ("1,2\n3\n", "line 2 has an empty cell"),
        ("1,2\n3,\n", "line 2 has an empty cell"),
        ("way,speed\n,0\n3,4\n", "line 2 has an empty cell"),
        ("way,speed\n#DIV/0!,0\n3,4\n", "line 2 has '#DIV/0!'"),
        ("1;2\n#WERT!;#NV\n3;4\n", "line 2 has '#WERT!'"),
        ("1,2\n####,0\n3,4\n", "line 2 has '####'"),
        ("1.O,2\n3,4\n", "line 1 has '1.O'"),
        ("nan,nan\n3,4\n", "line 1 has 'nan'"),
        ("1,250;2\n", "may mark decimals or thousands"),
        ("0,5;2\n0.5;2\n", "line 2 has '0.5'"),
        ("speed,other\n1,2\n", "is headed way"),
        ("Speed SP,Way SP\n1,2\n", "is headed way"),
        ("Time (min),SP\n0,1\n1,2\n", "1 columns of values"),
        ("when,SP\n08:00,1\n08:01,2\n", "1 columns of values"),
        ("way,speed\n1,5,2\n", "line 2 has 3 columns"),
        ("when,way,speed\n08:00,1,0\n08:01,1,0\n08:05,2,0\n", "does not rise by 60 seconds"),
        ("t,way,speed\n0,1,0\n1,1,0\n5,2,0\n", "does not rise by 1 in each row"),
    ],
)
def test_a_doubtful_table_is_refused(text, cause, run):
    Path("r.csv").write_text(text)
    assert (error := run(PLAIN, "--reference", "r.csv")).startswith("tinympc: r.csv: ") and cause in error


OVEN = dict(horizon=12, dt=0.5, delay=1.5, u_min=0, u_max=1)


@pytest.mark.parametrize("model", [dict(num=2, den="[10 1]"), dict(A=-0.1, B=0.2, C=1), dict(a=-0.1, b=2, C=0.1, d=0)])
@pytest.mark.parametrize(
    "table", ["0\n0\n0\n0,5\n1,5\n", "heat\n0\n0\n0\n.5\n1.5", "t,heat\n0,0\n.5,0\n1,0\n1.5,.5\n2,1.5"]
)
def test_a_controllers_file_gives_its_loop(model, table, run):
    Path("r.csv").write_text(table)
    y_ref = np.r_[0, 0, 0, 0.5, np.full(40, 1.5)]
    expected = simulate(Controller(lags([[2]], [[10]]), **OVEN), 0, 30, y_ref=y_ref, preview=True)
    for result in (
        run(model | OVEN, "--reference", "r.csv", "--steps", "30"),
        run(model | OVEN | {"y_ref": y_ref[:5].tolist()}, "--steps", "30"),
    ):
        np.testing.assert_allclose(result["y"], expected.y, atol=1e-8)
    plan = run(model | OVEN, "--reference", "r.csv", command="solve")
    assert plan["u"][0] == pytest.approx(expected.u[0]) and len(plan["y"]) == 13


def test_matlabs_cells_of_polynomials(run):
    gains, times = np.array([[2, 0.5], [0.4, 1.5]]), np.array([[5, 8], [7, 4]])
    num, den = np.empty((2, 2, 2), object)
    for place in np.ndindex(2, 2):
        num[place], den[place] = np.array([0, gains[place]]), np.array([times[place], 1.0])
    options = dict(dt=1.0, delay=np.array([[0, 2], [3, 1.0]]))
    scipy.io.savemat("p.mat", dict(num=num, den=den, N=9.0, y_ref=[[1], [2]], names={"u": ["a", "b"]}, **options))
    expected = simulate(Controller(lags(gains, times), 9, **options), 0, 100, y_ref=[1, 2])
    np.testing.assert_allclose(run("p.mat")["u"], expected.u, atol=1e-8)


def test_a_forecast_of_c_moves_on(run):
    c = np.outer(np.arange(5), [0, 0.1])
    continuous = run(PLAIN | dict(A=[[0, 1], [0, 0]], B=[0, 1], dt=0.2, c=c.tolist()), "--steps", "9")
    expected = simulate(Solver(**CART), [0, 0], 9, c=c[:, 1:] * CART["B"].T, preview=True)
    np.testing.assert_allclose(continuous["x"], expected.x, atol=1e-9)


def test_a_controllers_conflict_is_named(run):
    problem = dict(num=2, den=[10, 1], y_ref=0, y_min=[0] * 20 + [5], y_soft="inf", names={"y": "heat"}) | OVEN
    assert "In the plan of step 8: from this state, no inputs can keep y_min[0] (heat) at step 12" in run(problem)


@pytest.mark.parametrize(("name", "end"), [("cart", [5, 0]), ("oven", [180]), ("column", [97, 1]), ("room", [16])])
def test_each_example_runs_and_generates_code(name, end, run, capsys):
    assert _cli.main(["new", "mine.toml", "--example", name]) == 0
    assert _cli.main(["new", "mine.toml"]) == 2
    assert _cli.main(["codegen", "mine.toml", "firmware"]) == 0
    assert "exists" in capsys.readouterr().err
    result = run("mine.toml")
    assert result.get("y", result["x"])[-1] == pytest.approx(end, abs=0.01)
