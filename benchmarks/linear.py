"""`Solver` on closed loops from Python, beside the best of OSQP, PIQP, DAQP and Clarabel; its ADMM beside OSQP's."""

from __future__ import annotations

from functools import partial
from statistics import geometric_mean

import cases
from contest import Contest, Outcome, against_its_peers, hold, report
from replay import loosest, measure, print_table


def report_admm(held: list[tuple[Contest, Outcome]]) -> None:
    rows, leads = [], []
    for contest, outcome in held:
        if osqp := dict(outcome.peers).get("OSQP"):
            case, trace, admm = contest.case, contest.trace, partial(contest.ours, method="admm")
            loose = loosest([partial(admm, tol=tol) for tol in (1e-3, 1e-4, 1e-5, 1e-6)], case, trace)
            runs = [measure(start, case, trace) for start in (admm, loose)]
            leads.append([osqp.mean / run.mean for run in runs])
            rows.append([case.name, *runs, osqp, "{:.0f} / {:.0f}".format(*leads[-1])])
    print_table(["Case", "ADMM, default", "ADMM, loosest", "OSQP, loosest", "Lead, default / loosest"], rows)
    print("Lead overall: {:.0f} / {:.0f}\n".format(*map(geometric_mean, zip(*leads, strict=True))))


def main() -> None:
    held = [(contest, hold(contest)) for contest in map(against_its_peers, cases.all_cases())]
    report(outcome for _, outcome in held)
    report_admm(held)
