"""What earlier releases stored still opens, and what they generated is still there. Solvers are in test_pickling.py."""

import base64
import json
import pickle

import numpy as np
import pytest

from released import STORED, prototypes, results
from tinympc import _cli


@pytest.mark.skipif(np.__version__.startswith("1."), reason="NumPy 1 cannot read the arrays that NumPy 2 pickled")
def test_pickled_results_open():
    limits, plans, error, run = results()
    old_limits, old_plans, old_error, old_run = pickle.loads(
        base64.b64decode((STORED / "results_1.base64").read_text())
    )
    assert list(map(repr, old_limits)) == list(map(repr, limits))
    for old, new in zip(old_plans, plans, strict=True):
        assert (old.active, old.conflict, old.message) == (new.active, new.conflict, new.message)
        np.testing.assert_allclose(old.multipliers.constraints[0], new.multipliers.constraints[0], atol=1e-5)
    assert str(old_error) == str(error)
    np.testing.assert_allclose(old_run.u, run.u, atol=1e-6)


def test_a_problem_file_opens(capsys):
    assert _cli.main(["solve", str(STORED / "problem_1.toml"), "--format", "json"]) == 0
    np.testing.assert_allclose(json.loads(capsys.readouterr().out)["u"], results()[1][0].u, atol=1e-6)


def test_generated_headers_declare_all_that_they_did(tmp_path):
    assert set((STORED / "prototypes_1.txt").read_text().splitlines()) <= set(prototypes(tmp_path))
