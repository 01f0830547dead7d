"""The dense kernels against NumPy, at every remainder of their tiles."""

import numpy as np

rng = np.random.default_rng(0)


def test_matmul(core):
    for rows in range(1, 7 * core.lanes + 1):
        for cols in range(1, 10):
            A, B, C = (rng.standard_normal(shape) for shape in ((rows, 5), (5, cols), (rows, cols)))
            ld, out, b = core.pad(rows), core.padded(C.T), np.array(B, core.real)
            core.matmul(rows, cols, 5, core.padded(A.T), ld, b, cols, 1, out, out, ld)
            core.assert_close(out[:, :rows].T, C + A @ B)
            core.matmul(rows, cols, 5, core.padded(A.T), ld, b.T.copy(), 1, 5, None, out, ld)
            core.assert_close(out[:, :rows].T, A @ B)


def test_matvec(core):
    for rows in range(1, 16 * core.lanes + 1):
        for cols in (1, 3, 4, 7):
            A, x, b = rng.standard_normal((rows, cols)), rng.standard_normal(cols), rng.standard_normal(rows)
            out = core.padded(b)
            core.matvec(rows, cols, core.padded(A.T), core.padded(x), out, out)
            core.assert_close(out[:rows], b + A @ x)


def test_transpose(core):
    A, out = np.array(rng.standard_normal((3, 7)), core.real), np.zeros((5, 4), core.real)
    core.transpose(5, 3, A, 7, out, 4)
    np.testing.assert_array_equal(out, np.c_[A[:, :5].T, np.zeros(5)])


def test_a_product_by_pattern_and_a_pattern_with_no_room(core):
    for rows in range(1, 5 * core.lanes):
        A = rng.standard_normal((rows, 9)) * (rng.random((rows, 9)) < 0.15)
        x, b = rng.standard_normal(9), rng.standard_normal(rows)
        out, pattern = core.padded(b), np.full(10 * rows + 2, -7, np.intc)
        assert core.harness_times_by_pattern(rows, 9, core.padded(A.T), 10 * rows + 1, pattern, core.padded(x), out)
        core.assert_close(out[:rows], b + A @ x)
        pattern[:] = -7
        assert not core.harness_times_by_pattern(rows, 9, core.padded(A.T + 1), 5, pattern, core.padded(x), out)
        assert (pattern[5:] == -7).all()
