"""On/off decisions and peaks, against Clarabel on every way to decide."""

import io
import json
import os
import pickle
import signal
import sys
from itertools import groupby, product

import numpy as np
import pytest

import reference
import tinympc
from problems import CART, INF
from tinympc import Controller, Exclusive, Levels, Linear, Peak, Solver, Switch, _cli
from tinympc._base import progress
from tinympc._problem import schedule

RELAY = dict(A=0, B=1, Q=1, R=0, Qf=1, horizon=5, u_min=0, u_max=2)  # its state is its last input
RULES = (Switch, Levels, Exclusive)


def ranges_of(rule, lower, upper):
    """For each option, the bounds that it leaves the inputs."""
    if isinstance(rule, Exclusive):
        free = ([i not in rule.inputs or i == j for i in range(len(lower))] for j in rule.inputs)
        return [(np.where(own, lower, 0), np.where(own, upper, 0)) for own in free]
    on = (getattr(rule, "minimum", None) or upper[rule.input], INF)
    own = np.arange(len(lower)) == rule.input
    options = [(0, 0), on] if isinstance(rule, Switch) else [(value, value) for value in rule.values]
    return [(np.where(own, low, lower), np.where(own, high, upper)) for low, high in options]


def cost_of_starts(rule, on):
    """From off for long. Infinite if a run is too short."""
    runs = [(state, len(list(steps))) for state, steps in groupby([0] * 99 + list(on))]
    is_short = any(length < (rule.min_on if state else rule.min_off) for state, length in runs[:-1])
    return INF if is_short else rule.start_cost * sum(state for state, _ in runs)


def least_cost(problem, x0):
    N, lower, upper = problem["horizon"], np.array(problem["u_min"], float), np.array(problem["u_max"], float)
    rules = [rule for rule in problem["constraints"] if isinstance(rule, RULES)]
    slots = [(rule, k) for rule in rules for k in np.flatnonzero(reference.held(rule, N))]
    relaxed, best = problem | {"constraints": [c for c in problem["constraints"] if c not in rules]}, INF
    for options in product(*(enumerate(ranges_of(rule, lower, upper)) for rule, _ in slots)):
        low, high = np.tile(lower, (N, 1)), np.tile(upper, (N, 1))
        for (_, k), (_, (least, most)) in zip(slots, options, strict=True):
            low[k], high[k] = np.maximum(low[k], least), np.minimum(high[k], most)
        chosen = {rule: [o for (own, _), (o, _) in zip(slots, options, strict=True) if own is rule] for rule in rules}
        starts = sum(cost_of_starts(rule, on) for rule, on in chosen.items() if isinstance(rule, Switch))
        if starts < INF and (low <= high).all():
            program = reference.Program(relaxed | dict(u_min=low, u_max=high), x0)
            if (plan := program.solve()).status == "solved":
                best = min(best, program.judge(plan.x, plan.u)[0] + starts)
    return best


def random_decisions(seed):
    rng = np.random.default_rng(seed)
    weight, switch = float(seed % 4 > 0), dict(min_on=int(rng.integers(1, 4)), min_off=2, start_cost=rng.random() / 2)
    rules = [
        [Switch(0, 0.4, **switch), Exclusive([0, 1], stages=[1])],
        [Switch(0, **switch), Levels(1, [-0.5, 1])],
        [Levels(1, [-1, 0, 0.3], stages=[0, 2]), Switch(0, 0.7, stages=[0, 1], **switch)],
    ][seed % 3]
    row = Linear(rng.normal(size=(1, 2)), rng.normal(size=(1, 2)), upper=0.3, price=[None, 2.0][seed % 2])
    return dict(
        A=0.6 * rng.normal(size=(2, 2)), B=rng.normal(size=(2, 2)), Q=weight * np.eye(2), Qf=weight * np.eye(2),
        R=0.1 * weight * np.eye(2), R_du=weight * rng.random() * np.eye(2), horizon=3, x_ref=rng.normal(size=(3, 2)),
        r=rng.normal(size=(3, 2)), u_min=[0, -1], u_max=[1.5, 1], x_max=1.2, constraints=[*rules, row],
    ), rng.normal(size=2)  # fmt: skip


def assert_allowed(problem, u):
    lower, upper = np.array(problem["u_min"], float), np.array(problem["u_max"], float)
    for rule in (rule for rule in problem["constraints"] if isinstance(rule, RULES)):
        held = u[reference.held(rule, len(u))]
        ranges = [np.array(sides, u.dtype) for sides in ranges_of(rule, lower, upper)]
        assert all(any((low <= row).all() and (row <= high).all() for low, high in ranges) for row in held)
        assert not isinstance(rule, Switch) or cost_of_starts(rule, held[:, rule.input] != 0) < INF


def test_a_search_finds_the_least_cost_of_all_ways_to_decide(any_seed):
    problem, x0 = random_decisions(any_seed)
    best = least_cost(problem, x0)
    for settings, tol in (({}, 2e-4), (dict(method="interior-point"), 2e-4), (dict(dtype=np.float32), 2e-3)):
        plan = Solver(**problem, **settings).solve(x0)
        assert plan.status == ("solved" if best < INF else "infeasible")
        assert best == INF or (plan.cost == pytest.approx(best, rel=tol, abs=tol / 10) and plan.gap <= 1.01e-4)
        assert_allowed(problem, plan.u)
    for max_iter in (1, 4, 12):
        plan = Solver(**problem, max_iter=max_iter).solve(x0)
        assert plan.iterations <= max_iter
        assert plan.gap == INF or -1e-6 <= plan.cost - best <= plan.gap * abs(plan.cost) + 1e-6
        assert_allowed(problem, plan.u)


def schedule_of(hours):
    """A tank that a pump with a least flow refills, on a tariff."""
    tariff = 1 + np.sin(np.arange(hours) / 2.3) + 0.3 * np.cos(np.arange(hours) * 1.7)
    pump = Switch(0, minimum=1.3, min_on=3, min_off=2, start_cost=0.2)
    return dict(
        A=0.9, B=1, c=-0.3, Q=0, R=0, horizon=hours, r=tariff, u_min=0, u_max=2, x_min=0, x_max=6, constraints=[pump]
    )


@pytest.mark.parametrize("steps_before", range(5))
def test_highs_and_our_own_search_agree_on_a_schedule_whatever_has_run(steps_before, capfd):
    solvers = [Solver(**schedule_of(14), **settings) for settings in ({}, dict(max_iter=10**6))]
    x = np.array([0.4])
    for _ in range(steps_before):
        x = 0.9 * x - 0.3 + np.mean([solver.step(x) for solver in solvers])
    handed, own = (solver.solve(x) for solver in solvers)
    assert "highs" in handed.methods and "highs" not in own.methods and handed.status == own.status == "solved"
    assert handed.cost == pytest.approx(own.cost, rel=2e-4) and not any(capfd.readouterr())


def test_a_batch_hands_over_each_member_with_its_own_data():
    problem, tariffs = schedule_of(12), np.random.default_rng(0).uniform(0.5, 2, (3, 12, 1))
    plans = Solver(**problem).solve_batch(np.ones((3, 1)), r=tariffs)
    alone = [Solver(**problem | dict(r=tariff), max_iter=10**6).solve([1]).cost for tariff in tariffs]
    assert any("highs" in methods for methods in plans.methods) and plans.gap.max() <= 1e-4
    np.testing.assert_allclose(plans.cost, alone, rtol=2e-4)


def test_only_the_debugging_lines_of_highs_are_dropped(capfd):
    with schedule._without_debugging_lines():
        os.write(1, b"HighsMipSolverData::transformNewIntegerFeasibleSolution\na line of the user's\n")
    assert capfd.readouterr().out == "a line of the user's\n"


def test_the_sphere_decoder_agrees_with_branch_and_bound_through_a_loop():
    legs = [Levels(0, [-1, 0, 0.5, 1]), Switch(1, min_on=2, min_off=3, start_cost=0.1)]
    problem = dict(
        CART, B=np.c_[CART["B"], [0.05, -0.1]], R=0.2 * np.eye(2), horizon=5, u_min=[-1, 0], u_max=1, du_max=1
    )
    problem |= dict(x_max=[INF, 0.45], x_min=[-INF, -0.3], x_soft=[INF, 30], gap=1e-9)
    sphere = Solver(**problem, constraints=[*legs, Exclusive([0, 1], stages=[2])])
    branching = Solver(**problem, constraints=[*legs, Exclusive([0, 1], stages=[2]), Levels(0, [-1, 0, 0.5, 1], [0])])
    x = np.array([-1.0, 0])
    for _ in range(25):
        first, second = sphere.solve(x), branching.solve(x)
        assert "branch-and-bound" not in first.methods and "sphere-decoder" not in second.methods
        assert first.status == "solved" and first.cost == pytest.approx(second.cost, rel=1e-7)
        np.testing.assert_array_equal(sphere.step(x), branching.step(x))
        x = first.x[1]


@pytest.mark.parametrize(
    "more", [{}, dict(Qf="infinite"), dict(method="admm"), dict(c=[0.02, 0], R_du=np.eye(1))], ids=str
)
def test_a_peak_costs_what_the_best_cap_does(more):
    problem, reads = CART | dict(x_ref=[4, 0]) | more, dict(C=[[0, 1], [0.1, 0.5]])
    solver = Solver(**problem, costs=[Peak(**reads, price=9, floor=-1)])
    for price, floor in ((9, -1), (9, 1.5), (20, 0.2), (0, 0)):
        solver.update(costs=[Peak(**reads, price=price, floor=floor)])
        plan = solver.solve([0, 0])
        top = max(floor, (plan.x[1:] @ np.transpose(reads["C"])).max())
        capped = [
            Solver(**problem, constraints=[Linear(**reads, upper=cap)]).solve([0, 0]).cost + price * max(cap, floor)
            for cap in (top, top - 0.02, top + 0.02)
        ]
        assert plan.status == "solved" and plan.u.shape == (8, 1)
        assert plan.cost == pytest.approx(capped[0], rel=1e-5) and plan.cost <= min(capped) * (1 + 1e-5)


def test_peaks_and_outputs_keep_their_own_fields_in_any_order():
    def costs(floor, target):
        return [Peak(D=[1], floor=floor), tinympc.Output([1, 0], target=target), Peak(C=[0, -1], price=3, floor=0.1)]

    solver = Solver(**CART, costs=costs(0, 0))
    workspace = solver._workspace
    solver.update(costs=costs(0.7, 2))
    assert solver._workspace is workspace
    for other in (Solver(**CART, costs=costs(0.7, 2)), pickle.loads(pickle.dumps(solver))):
        assert other.solve([1, 0]).cost == pytest.approx(solver.solve([1, 0]).cost, rel=1e-7)


def inputs_for(solver, wishes):
    return [(solver.update(x_ref=wish), solver.step([0]).round(6)[0])[1] for wish in wishes]


def test_run_times_hold_across_steps_updates_and_pickles():
    solver = Solver(**RELAY, constraints=[Switch(0, 1, min_on=4, min_off=3)])
    assert inputs_for(solver, [2]) == [2]
    solver.update(x_max=9, constraints=[Switch(0, 1.2, min_on=4, min_off=3)])  # a new layout
    solver.reset()
    assert inputs_for(pickle.loads(pickle.dumps(solver)), [0, 0, 0, 0, 2, 2, 2]) == [1.2, 1.2, 1.2, 0, 0, 0, 2]
    for changes in ({}, dict(du_max=5)):
        copy = pickle.loads(pickle.dumps(solver))
        copy.update(u_prev=0, **changes)
        assert inputs_for(copy, [0]) == [0]


def test_a_conflict_far_ahead_between_bounds_and_run_times_is_found_at_once():
    least, most = np.zeros((60, 1)), np.full((60, 1), 2.0)
    least[50], most[[48, 52]] = 1, 0
    solver = Solver(**RELAY | dict(horizon=60, u_min=least, u_max=most), constraints=[Switch(0, 1, min_on=4)])
    plan = solver.solve([0])
    assert plan.status == "infeasible" and plan.iterations < 1000 and "constraints[0] (Switch)" in plan.message
    assert (least <= plan.u).all() and (plan.u <= most).all()


def test_a_conflict_that_only_a_rule_makes_names_its_limits():
    plan = Solver(**RELAY, x_min=0.6, x_max=0.8, constraints=[Switch(0, 1)]).solve([0])
    assert plan.conflict == {"x_min[0]": [1], "x_max[0]": [1]} and plan.gap == INF
    assert (plan.u >= 1).all() and plan.u.max() == pytest.approx(1)
    assert pickle.loads(pickle.dumps(plan)).message == plan.message


@pytest.mark.parametrize("seed", range(6))
def test_the_least_breach_plan_is_the_allowed_one_that_breaches_least(seed):
    rng, rule = np.random.default_rng(seed), Switch(0, min_on=2, min_off=2)
    a, band = rng.uniform(0.5, 0.95), rng.uniform(0.5, 2.5, (7, 1))
    plan = Solver(
        a, 1, seed % 2, seed % 2, 7, r=1, u_min=0, u_max=1, x_min=band, x_max=band + 0.1, constraints=rule
    ).solve([0])

    def breach(u):
        x = np.convolve(u, a ** np.arange(7))[:7, None]
        return np.sum((x - x.clip(band, band + 0.1)) ** 2)

    least = min(breach(u) for u in product([0, 1], repeat=7) if cost_of_starts(rule, u) < INF)
    assert plan.status == "infeasible" and breach(plan.u[:, 0]) == pytest.approx(least, rel=2e-3)


def test_an_unbounded_search_gives_the_allowed_input_nearest_to_the_reference():
    problem = dict(r=[1, -1], u_ref=[0.8, 2], u_min=0, u_max=[1, INF], constraints=[Switch(0)])
    plan = Solver(1, [1, 1], 0, 0, 3, **problem).solve([0])
    assert plan.status == "unbounded" and plan.u0.tolist() == [1, 2]


def test_a_decision_is_no_active_limit():
    plan = Solver(**RELAY, x_ref=[[0.2], [0.9], [3], [1.5], [1.5]], constraints=[Switch(0, 1)]).solve([0])
    assert plan.u.ravel().tolist() == pytest.approx([0, 1, 2, 1.5, 1.5]) and plan.active == {"u_max[0]": [2]}
    assert plan.gains is None and plan.multipliers.constraints[0].shape == (5, 0)


def test_a_long_search_shows_its_gap_and_ends_at_a_signal(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            if "gap" in text:
                signal.raise_signal(signal.SIGALRM)
            return super().write(text)

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_PATIENCE", 0.01)
    B, rules = np.random.default_rng(0).normal(size=(4, 4)), [Switch(j, 0.9) for j in range(4)]
    solver = Solver(
        np.eye(4), B, 1, 0.01, 60, c=-B @ np.full(4, 0.43), u_min=0, u_max=1, constraints=rules, time_limit=60
    )
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solver.step(np.zeros(4))
    finally:
        signal.signal(signal.SIGALRM, before)
    solver.update(u_max=0)
    assert not solver.step(np.ones(4)).any()


ROOM = dict(
    system=([[0.9]], [[0.3, 0.1]], [[1]]), horizon=8, y_op=15, u_op=[0.7, 0.2], u_min=0, u_max=[3, 1], R_du=0.01
)


@pytest.mark.parametrize("delay", [0, [5, 0]])
def test_a_controller_decides_in_the_plants_units(delay):
    limits = [Switch(0, 1.1, min_on=3, min_off=2), Levels(1, [0, 0.3, 1]), Linear(D=[1, 1], upper=2.3)]
    controller = Controller(**ROOM, delay=delay, u_prev=0, constraints=[*limits, Linear(C=[2], upper=34.4, soft=1e5)])
    run = tinympc.simulate(controller, 0, 80, y_ref=lambda t: 14.6 if t < 40 else 19)
    assert set(run.status) == {"solved"} and run.u.sum(axis=1).max() <= 2.3 + 1e-9 and 17 < run.y.max() < 17.25
    assert_allowed(dict(u_min=[0, 0], u_max=[3, 1], constraints=limits), run.u)
    assert len(set(run.u[:40, 0] > 0)) == 2


@pytest.mark.parametrize("delay", [0, 2])
def test_a_controllers_limit_on_an_output_and_an_input_together_holds_from_the_first_step(delay):
    controller = Controller(**ROOM, delay=delay)
    controller.update(constraints=[Linear([0.5], [1, 0], upper=9.3)])
    run = tinympc.simulate(controller, 0, 60, y_ref=25)
    np.testing.assert_allclose(0.5 * run.y[:-1, 0] + run.u[:, 0], 9.3, atol=1e-6)


def test_a_controller_keeps_its_counts_through_a_new_design_and_a_pickle():
    controller = Controller(**ROOM, u_prev=0, constraints=[Switch(0, 1.1, min_on=3)])
    assert controller.step(10, 20)[0] > 0
    controller.update(smoothing=2)
    controller = pickle.loads(pickle.dumps(controller))
    assert [controller.step(30, 10)[0] for _ in range(3)] == pytest.approx([1.1, 1.1, 0])


def test_a_problem_file_states_all_four(tmp_path, capsys):
    rules = [Switch(0, 0.5, min_on=2), Levels(1, [0, 1]), Exclusive([0, 1], stages=[0])]
    problem = dict(A=0.5, B=[1, 0.4], Q=1, R=0.1, horizon=4, u_min=0, u_max=1, x_ref=0.9, gap=1e-6)
    tables = [dict(type=type(rule).__name__, **vars(rule)) for rule in rules]
    path = tmp_path / "plant.json"
    path.write_text(json.dumps(problem | dict(constraints=tables, costs=dict(type="peak", D=[1, 1], price=0.2), x0=0)))
    assert _cli.main(["solve", str(path), "--format", "json"]) == 0
    printed, plan = (
        json.loads(capsys.readouterr().out),
        Solver(**problem, constraints=rules, costs=Peak(D=[1, 1], price=0.2)).solve([0]),
    )
    assert printed["u"] == plan.u.tolist() and printed["gap"] <= 1e-6


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (dict(u_max=INF), r"constraints\[0\] \(Switch\) needs finite bounds on input 0; give it a finite u_max"),
        (dict(constraints=[Switch(0, 2.5)]), r"minimum is 2.5, above u_max\[0\], which is 2"),
        (dict(constraints=[Switch(0, 0)]), "minimum is 0; expected one number, above zero"),
        (dict(constraints=[Switch(0, min_on=10**6)]), "min_on is 1000000; expected at most"),
        (dict(constraints=[Levels(0, [3, 4])]), "values has none from"),
        (dict(constraints=[Levels(1, [0, 1])]), "input is 1; expected an index from 0 to 0"),
        (dict(constraints=[Exclusive([0, 0])]), "distinct indices"),
        (dict(constraints=[Peak(D=[1])]), "goes in costs"),
        (dict(costs=[Peak(D=[1], price=INF)]), "price is inf"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(change, cause):
    problem = RELAY | dict(x_ref=0.7, constraints=[Switch(0, 1)])
    solver = Solver(**problem)
    for call in (lambda: Solver(**problem | change), lambda: solver.update(**change)):
        with pytest.raises((ValueError, TypeError), match=cause):
            call()
    assert solver.step([0]) == 1


def test_what_cannot_take_them_refuses_by_name():
    rule, peak = Solver(**RELAY, constraints=[Levels(0, [0, 1])]), Solver(**RELAY, costs=[Peak(D=[1])])
    model = tinympc.Model(lambda x, u: 1.0 * u, 1, 1)
    for call, name in [
        (lambda: rule.gradients([0]), "Levels"),
        (lambda: peak.gradients([0]), "Peak"),
        (lambda: rule.to_qp([0]), "Levels"),
        (lambda: peak.to_qp([0]), "Peak"),
        (lambda: Solver(**RELAY, constraints=[Switch(0)], tol=0), "Switch"),
        (lambda: Solver(**RELAY, constraints=[Switch(0)], invariant=True), "Switch"),
        (
            lambda: tinympc.NonlinearSolver(model, 1, 1, 3, constraints=[Exclusive([0], stages=list(range(3)))]),
            "Exclusive",
        ),
        (lambda: tinympc.NonlinearSolver(model, 1, 1, 3, costs=[Peak(D=[1])]), "Peak"),
        (lambda: Controller(**ROOM, constraints=[Switch(0)], control_horizon=2), "Switch"),
        (lambda: Controller(**ROOM, constraints=[tinympc.Ball(inputs=[0])]), "Ball"),
    ]:
        with pytest.raises((ValueError, TypeError), match=name):
            call()
