"""Run every member of a sweep, saving the rows as they finish."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from symorb.base import progress
from symorb.base.machine import usable_cores
from symorb.jobs.sweeps import executors
from symorb.jobs.sweeps.journal import Journal
from symorb.jobs.sweeps.members import Members
from symorb.jobs.sweeps.runner import Runner
from symorb.jobs.sweeps.table import Gathered, Sweep


def run_sweep(
    runner: Runner, job: str, members: Members, workers: int | None, cluster: Any, saved: tuple[Path, str] | None
) -> Sweep:
    """`saved` is the CSV file to write, and a digest of the sweep, by which an interrupted one is known again."""
    gathered, is_done = Gathered(members), np.zeros(len(members), bool)
    journal = Journal(*saved) if saved else None

    def keep(numbers: list[int], rows: list[dict[str, Any]]) -> None:
        gathered.add(numbers, rows)
        is_done[numbers] = True

    with contextlib.ExitStack() as stack:
        if journal:
            stack.callback(journal.close)
            for number, row in journal.earlier_rows():
                keep([number], [row])
        pending, count = np.flatnonzero(~is_done), int(is_done.sum())
        arguments, workers = (runner, members, pending), workers or usable_cores()
        finishing = (
            executors.on_threads(*arguments, workers)
            if cluster is None
            else executors.on_a_cluster(*arguments, cluster, workers)
        )
        for numbers, rows in stack.enter_context(contextlib.closing(finishing)):
            if journal:
                journal.add(numbers, rows)
            keep(numbers, rows)
            progress.report("sweeping", (count := count + len(numbers)) / len(members))
    result = Sweep(job, members, gathered)
    if journal and saved:
        result.write(saved[0])
        journal.path.unlink()
    return result
