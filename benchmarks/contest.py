"""tinympc beside its peers on one recorded closed loop, and the table of its leads over the fastest of them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean

from cases import Case
from peers import STARTS
from recording import Step, record
from replay import ACCURACY, Figures, Start, loosest, measure, measure_in_turns, our_calls, print_table

FAR_BEHIND = 3  # a peer that takes this many times as long as another, in its mean and worst step, runs only once


@dataclass
class Contest:
    case: Case
    trace: list[Step]
    ours: Start
    peers: list[tuple[str, list[Start]]]  # a name, and its settings from the loosest to the tightest


@dataclass
class Outcome:
    name: str
    ours: Figures
    peers: list[tuple[str, Figures]]

    def rivals(self) -> list[tuple[str, Figures]]:
        """The accurate peers, or all if none is."""
        return [peer for peer in self.peers if peer[1].error <= ACCURACY] or self.peers

    def least(self) -> tuple[float, float]:
        """The least mean step of a rival, and the least worst step."""
        return min(run.mean for _, run in self.rivals()), min(run.worst for _, run in self.rivals())

    def leads(self) -> tuple[float, float]:
        mean, worst = self.least()
        return mean / self.ours.mean, worst / self.ours.worst


def against_its_peers(case: Case) -> Contest:
    trace = record(case)
    peers = [(name, STARTS[name]([step.program for step in trace])) for name in case.peers]
    return Contest(case, trace, partial(our_calls, case.problem, trace), peers)


def hold(contest: Contest, turns: int = 5, repeats: int = 3) -> Outcome:
    """All run once. Then tinympc takes turns with the peers that may be the fastest."""
    case, trace = contest.case, contest.trace
    starts = [loosest(settings, case, trace) for _, settings in contest.peers]
    peers = [(name, measure(start, case, trace, 1)) for (name, _), start in zip(contest.peers, starts, strict=True)]
    outcome = Outcome(case.name, measure(contest.ours, case, trace, 1), peers)
    mean, worst = outcome.least()
    close = [i for i, (_, run) in enumerate(peers) if min(run.mean / mean, run.worst / worst) < FAR_BEHIND]
    outcome.ours, *runs = measure_in_turns([contest.ours, *(starts[i] for i in close)], case, trace, turns, repeats)
    for i, run in zip(close, runs, strict=True):
        peers[i] = peers[i][0], run
    return outcome


def report(outcomes: Iterable[Outcome], also: str | None = None) -> None:
    """The peer that `also` names gets a column, whether or not it is the fastest."""
    leads = []

    def row(outcome: Outcome) -> list[object]:
        name, best = min(outcome.rivals(), key=lambda peer: peer[1].mean)
        leads.append(outcome.leads())
        cells = [outcome.name, outcome.ours, f"{name} {best}", "{:.1f} / {:.1f}".format(*leads[-1])]
        return [*cells, dict(outcome.peers).get(also, "")] if also else cells

    print("Microseconds a step, with its update, as mean / worst (error).\n")
    heads = ["Case", "tinympc", "Fastest accurate peer", "Lead, mean / worst"]
    print_table([*heads, also] if also else heads, map(row, outcomes))
    print(f"Lead overall: {geometric_mean(mean for mean, _ in leads):.1f}\n")
