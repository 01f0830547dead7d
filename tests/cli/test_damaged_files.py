"""Fuzzes the readers of problem files and tables. `--seeds 0:1000` makes a long run."""

import json
import random
import re
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from test_cli import GOOD, PLAIN
from test_cli_processes import TABLES
from tinympc import _cli

EXAMPLES = {path.name: path.read_bytes() for path in (files("tinympc._cli") / "examples").iterdir()}
TEXTS = EXAMPLES | {name: data for name, data in GOOD.items() if not name.endswith((".mat", ".npz"))}
WORDS = [b"", b"nan", b"-inf", b"1e999", b"-1", b"0", b"1e-320", b"9" * 400, b"true", b"null", b"[]", b"[[]]", b"{}"]
WORDS += [b'""', b'"x"', b"[1, [2]]", b"1/0", b"eye(99999)", b"2024-01-01", b"\0", b"\xff", b"\n", b";", b"*a", b"1j"]
VALUES = [None, True, -1, 0, 0.5, 1e300, 10**30, np.nan, "", "x", "[1 2", [], [[]], [None], [[1], [1, 2]], {}, [{}]]
VALUES += [{"x": 1}, [[[[1]]]], ["a", "b"], [1, 2, 3], [[1, 2], [3, 4]]]
CONTROLLER = dict(num=[5], den=[20, 1], dt=1, horizon=6, x0=0, y_ref=1, u_max=8, y_max=25, delay=2, R_du=0.1)
KEYS = "constraints costs names Qf method tol q r x_soft du_max C D c control_horizon d y_op u_prev Qy".split()  # noqa: SIM905


def damaged(data, rng):
    """With a word replaced, or bytes changed, lost or repeated."""
    at, length = rng.randrange(len(data)), rng.choice([1, 1, 4, 40])
    word = rng.choice(list(re.finditer(rb"[\w.]+", data)))
    return rng.choice(
        [
            *[data[: word.start()] + rng.choice(WORDS) + data[word.end() :]] * 4,
            data[:at] + rng.randbytes(length) + data[at + length :],
            data[:at] + data[at + length :],
            data[: at + length] + data[at:],
            data[:at],
        ]
    )


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    """Runs the command, which must give a finite plan or a line that names the file. Returns its exit status."""

    def solve(name, data, *before):
        Path(name).write_bytes(data)
        status, (out, err) = _cli.main(["solve", "--format", "json", *before, name]), capsys.readouterr()
        if status == 0:
            assert np.isfinite(json.loads(out)["u"]).all(), data
        else:
            assert err.startswith("tinympc: ") and err[:-1].isprintable(), data
            assert status == 1 or (name in err and not out), data
        return status

    monkeypatch.chdir(tmp_path)
    return solve


def test_text(any_seed, solve):
    rng = random.Random(any_seed)
    assert 2 in [solve(name, damaged(data, rng)) for name, data in TEXTS.items()]


def test_archives(any_seed, solve):
    rng = random.Random(any_seed)
    names = ["arrays.npz"] * 10 + ["limits.mat"] * (any_seed % 5 == 0)  # each of which starts a process
    assert 2 in [solve(name, damaged(GOOD[name], rng)) for name in names]


def test_values_of_the_wrong_kind(any_seed, solve):
    rng = random.Random(any_seed)
    problems = [base | {rng.choice([*base, *KEYS]): rng.choice(VALUES)} for base in [PLAIN, CONTROLLER] * 12]
    assert 2 in [solve("p.json", json.dumps(problem).encode()) for problem in problems]


def test_logs(any_seed, tmp_path, capsys):
    rows = "".join(f"08:{k:02}:00,{int(k > 4)},{2 - 2 * 0.8 ** max(k - 5, 0):.3f}\n" for k in range(25))
    log, file = tmp_path / "log.csv", tmp_path / "p.toml"
    log.write_bytes(damaged(f"time,u,y\n{rows}".encode(), random.Random(any_seed)))
    if _cli.main(["identify", str(log), str(file), "--inputs", "u", "--outputs", "y"]):
        assert capsys.readouterr().err.startswith(f"tinympc: {log}: ") and not file.exists()
    else:
        assert _cli.main(["solve", str(file)]) == 0


def test_tables(any_seed, solve):
    rng = random.Random(any_seed)
    Path("p.json").write_text(json.dumps(PLAIN | dict(names={"x": ["way", "speed"]})))
    tables = [damaged(text.encode(), rng) for text in TABLES.values() for _ in range(3)]
    assert 2 in [solve("r.csv", table, "p.json", "--reference") for table in tables]
