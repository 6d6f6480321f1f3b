"""A job's summary as text for people."""

import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

Summary = dict[str, Any]
Rows = Iterator[tuple[str, str]]
_EVENTS_SHOWN = 20
_STOPS = {"duration": "the duration asked", "surface": "stopped at the surface", "event": "stopped by an event"}


def _numbers(values: Iterable[float], form: str) -> str:
    return "  ".join(format(value, form) for value in values)


def _elements(label: str, elements: Summary) -> Rows:
    def of(name: str, form: str) -> str:
        return "none" if elements[name] is None else format(elements[name], form)

    yield label, f"a = {of('a_km', '.3f')} km, e = {of('e', '.7f')}, i = {of('i_deg', '.4f')} deg"
    anomaly = f", true anomaly = {of('true_anomaly_deg', '.4f')} deg" if "true_anomaly_deg" in elements else ""
    yield "", f"node = {of('raan_deg', '.4f')} deg, perigee = {of('argp_deg', '.4f')} deg{anomaly}"
    apogee = "" if elements["apogee_altitude_km"] is None else f", apogee {of('apogee_altitude_km', '.3f')} km"
    yield "", f"altitude of perigee {of('perigee_altitude_km', '.3f')} km{apogee}"


def propagate(summary: Summary) -> Rows:
    yield "Duration", f"{summary['duration_days']:.9g} days ({_STOPS[summary['stop_reason']]})"
    yield "Final epoch", summary["epoch"]
    yield "Position", _numbers(summary["r_km"], ".6f") + " km (GCRF)"
    yield "Velocity", _numbers(summary["v_km_s"], ".9f") + " km/s"
    yield from _elements("Osculating", summary["elements"])
    if "mean" in summary:
        yield from _elements("Mean", summary["mean"])
    if "mass_kg" in summary:
        yield "Mass", f"{summary['mass_kg']:.7g} kg"
    if "covariance" in summary:
        yield "Sigma", _numbers((summary["covariance"][n][n] ** 0.5 for n in range(3)), ".4g") + " km"
    elif "transition_matrix" in summary:
        yield from (
            ("Transition" * (n == 0), _numbers(row, "12.5g")) for n, row in enumerate(summary["transition_matrix"])
        )
    for name, column in summary.get("sensitivities", {}).items():
        yield f"dr/d {name}", _numbers(column[:3], ".6g") + " km per unit"
    events = summary["events"]
    for n, event in enumerate(events[:_EVENTS_SHOWN]):
        yield "Events" * (n == 0), f"{event['epoch']}  {event['t_s']:14.3f} s  {event['name']}"
    if len(events) > _EVENTS_SHOWN:
        yield "", f"and {len(events) - _EVENTS_SHOWN} more; --json lists them all"


def laid_out(summary: Summary, rows: Rows) -> str:
    heading = [("Object", summary["name"])] if "name" in summary else []
    if "forces" in summary:
        heading.append(("Forces", "; ".join(["central attraction", *summary["forces"]])))
    lines = []
    for label, value in (*heading, *rows, *(("Note", note) for note in summary.get("notes", ()))):
        label, value = ("".join(c if c.isprintable() else " " for c in part) for part in (label, value))
        lines += textwrap.wrap(
            value, 116, initial_indent=f"{label:<12} ", subsequent_indent=" " * 13, drop_whitespace=False
        )
    return "\n".join(line.rstrip() for line in lines)
