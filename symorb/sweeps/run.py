"""Run a job for every member of a sweep."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from symorb import files, progress
from symorb.drafts import Draft
from symorb.errors import InputError
from symorb.io.scenario_files import Source
from symorb.jobs.members import Members, SweepTable
from symorb.jobs.results import output_path
from symorb.scenario import Scenario
from symorb.sweeps import executors
from symorb.sweeps.journal import Journal
from symorb.sweeps.table import Sweep

_JOBS = ("propagate", "lifetime", "transfer")
MOST_WORKERS = 1024


def sweep(
    scenario: Scenario | str | Path,
    job: str | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    random: Mapping[str, Any] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    cases: str | Path | Sequence[Mapping[str, Any]] | None = None,
    catalogue: str | Path | None = None,
    workers: int | None = None,
    cluster: Any = None,
    out: str | Path | None = None,
) -> Sweep:
    """The arguments up to `catalogue` are the keys of [sweep], and override them.

    `workers` is the number of threads; one for each core if left out. `cluster` is a dask Client, a cluster, the
    address of a scheduler, or "local". With `out`, a CSV file, rows are saved as they finish,
    and the same call resumes.
    """
    keys = {
        "job": job,
        "grid": grid,
        "random": random,
        "draws": draws,
        "seed": seed,
        "cases": cases,
        "catalogue": catalogue,
    }
    draft = scenario._draft if isinstance(scenario, Scenario) else Draft.read(Path(scenario))
    return run(draft, {key: value for key, value in keys.items() if value is not None}, workers, cluster, out)


def run(draft: Draft, overrides: dict[str, Any], workers: int | None, cluster: Any, out: str | Path | None) -> Sweep:
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MOST_WORKERS):
        raise InputError(f"workers must be from 1 to {MOST_WORKERS}")
    settings, members = _members(draft, overrides)
    job = _job(settings, draft, members)
    like = _trial(draft, members)
    draft = replace(draft, source=Source())  # a row's reason needs no file and line
    result, is_done = Sweep(job, members), np.zeros(len(members), bool)
    journal = None if out is None else Journal(output_path(out, (".csv",)), _identity(draft, job, members))

    def keep(numbers: list[int], rows: list[dict[str, Any]]) -> None:
        result._add(numbers, rows)
        is_done[numbers] = True

    with contextlib.ExitStack() as stack:
        if journal:
            stack.callback(journal.close)
            for number, row in journal.earlier_rows():
                keep([number], [row])
        pending, count = np.flatnonzero(~is_done), int(is_done.sum())
        arguments, workers = (draft, job, members, pending), workers or executors.usable_cores()
        finishing = (
            executors.on_threads(*arguments, like, workers)
            if cluster is None
            else executors.on_a_cluster(*arguments, cluster, workers)
        )
        for numbers, rows in stack.enter_context(contextlib.closing(finishing)):
            if journal:
                journal.add(numbers, rows)
            keep(numbers, rows)
            progress.report("sweeping", (count := count + len(numbers)) / len(members))
    if journal and out:
        result.write(out)
        journal.path.unlink()
    return result


def _members(draft: Draft, overrides: dict[str, Any]) -> tuple[SweepTable, Members]:
    given = draft.tables.get("sweep", {})
    if not isinstance(given, dict):
        raise draft.source.refusal(InputError("sweep must be one table; write [sweep] above its keys", "sweep"), "")
    values = {key: draft.path(key, value) or value for key, value in given.items()} | overrides
    orbit = draft.tables.get("orbit", {})
    if draft.needs_forces and "object" not in orbit and not {"catalogue", "grid", "random", "cases"} & set(values):
        values["catalogue"] = orbit["file"]
    try:
        settings = SweepTable(**values)
        return settings, Members(settings)
    except InputError as error:
        raise draft.source.refusal(error, "sweep" if error.key in given else "") from None


def _job(settings: SweepTable, draft: Draft, members: Members) -> str:
    named = [job for job in _JOBS if job in draft.tables or any(key.startswith(f"{job}.") for key in members.keys)]
    if settings.job is None and len(named) != 1:
        raise InputError(
            f"the scenario has {'several jobs' if named else 'no job'}; "
            f"choose one of {', '.join(_JOBS)} with --job or the key `job`"
        )
    if settings.job in ("propagate", "transfer") and settings.job not in named:
        raise InputError(
            f"the scenario has no [{settings.job}] table; add one{', or give --days' * (settings.job == 'propagate')}"
        )
    return settings.job or named[0]


def _trial(draft: Draft, members: Members) -> Scenario | None:
    """A member that can be read. A fault that members from all over the sweep share is the sweep's own."""
    errors = []
    for number in sorted(set(np.linspace(0, len(members) - 1, 12).astype(int).tolist())):
        try:
            return Scenario(draft.changed(members.member(number)[1]))
        except InputError as error:
            errors.append(error)
    if len(set(map(str, errors))) == 1:
        raise errors[0]
    return None


def _identity(draft: Draft, job: str, members: Members) -> str:
    contents = [path.read_bytes() for path in draft.files().values() if path.is_file()]
    return files.digest(
        repr({name: table for name, table in draft.tables.items() if name != "sweep"}), job, members.identity, *contents
    )
