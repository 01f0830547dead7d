"""One object in many threads. These also run in free-threaded Python, where nothing but our own locks keeps order."""

import pickle
import subprocess
import sys
import sysconfig
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from problems import quadrotor
from tinympc import Controller, Solver, TinyMPC


def hammer(*calls, times=300):
    """Each call in a thread of its own, until each has got through that often. Returns what each returned."""
    results, failed = [[] for _ in calls], threading.Event()

    def work(call, own):
        while not failed.is_set() and min(map(len, results)) < times:
            try:
                own.append(call(len(own)))
            except BaseException as error:
                if not (isinstance(error, RuntimeError) and "another thread" in str(error)):
                    failed.set()
                    raise
            time.sleep(1e-6)

    with ThreadPoolExecutor(len(calls)) as pool:
        list(pool.map(work, calls, results))
    return results


def test_a_copy_made_while_other_threads_update_holds_one_whole_update():
    solver = Solver(**quadrotor(10) | dict(x_ref=np.zeros((10, 12))))
    copies = hammer(
        lambda i: solver.update(x_ref=np.full((10, 12), i)),
        lambda i: solver.step(np.zeros(12)),
        lambda i: pickle.dumps(solver),
    )[2]
    assert {np.ptp(pickle.loads(copy)._stated["x_ref"]) for copy in copies[:300:10]} == {0}


def test_one_controller_in_many_threads_answers_rightly_or_refuses():
    """It rests at its reference. The updates replace the arrays that a step reads, or its whole design."""
    controller = Controller(([[0.9]], [[0.1]], [[1]], [[0]]), 20, dt=1, R_du=1, u_max=5, u_prev=1)
    controller.step(1, 1)
    inputs, plans, estimates, *_ = hammer(
        lambda i: controller.step(1, 1),
        lambda i: controller.plan.u[0],
        lambda i: controller.estimate,
        lambda i: controller.update(u_max=5 + i) if i % 30 else controller.update(smoothing=1 + i % 60),
        times=100,
    )
    np.testing.assert_allclose(np.concatenate(inputs + plans), 1, atol=1e-6)
    np.testing.assert_allclose([x for x in estimates if x is not None], 1, atol=1e-6)


def test_one_drop_in_in_many_threads_answers_rightly_or_refuses():
    """Its state stays at zero, whose plan is zero at any size."""
    script = TinyMPC()

    def set_up(i):
        script.setup(0.9 * np.eye(2), np.eye(2), np.eye(2), np.eye(2), 5 + 50 * (i % 2))

    set_up(0)
    plans, *_ = hammer(lambda i: script.solve(), lambda i: script.set_x_ref(np.zeros(2)), set_up, times=30)
    assert all(plan["status"] == "solved" and not plan["states_all"].any() for plan in plans)


def test_a_controller_in_a_step_refuses_every_change():
    controller = Controller(([[0.9]], [[0.1]], [[1]], [[0]]), 20, dt=1, R_du=1)
    changes = [controller.reset, lambda: controller.set_estimate([2]), lambda: controller.update(smoothing=3)]

    class Reading:
        def __array__(self, dtype=None, copy=None):
            while changes:
                with pytest.raises(RuntimeError, match="in use"):
                    changes.pop()()
            return np.zeros(1)

    assert controller.step(Reading(), 0) == 0 and not changes


def test_each_extension_leaves_the_gil_as_it_was():
    """That of a free-threaded Python is off. The others can only show that the sources ask for that."""
    sources = list(Path(__file__).parents[2].glob("tinympc/**/*.pyx"))
    assert sources and all("freethreading_compatible=True" in path.read_text() for path in sources)
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        code = "import sys; from tinympc import TinyMPC, qp; assert not sys._is_gil_enabled()"
        subprocess.run([sys.executable, "-c", code], check=True)


def test_a_thread_that_watches_the_plan_fails_no_step_and_is_not_refused():
    controller, plans, done = Controller((0.9, 0.2, 1), 40, u_min=-1, u_max=1), [], threading.Event()
    controller.step(0, 1)

    def watch():
        while not done.is_set():
            plans.append(controller.plan.u.shape)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    with ThreadPoolExecutor(1) as pool:
        watching = pool.submit(watch)
        try:
            while len(plans) < 300 and not watching.done():
                controller.step(0, 1)
        finally:
            done.set()
            sys.setswitchinterval(interval)
    assert watching.result() is None and set(plans) == {(40, 1)}
