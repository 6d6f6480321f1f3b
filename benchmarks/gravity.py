"""Gravity fields beside heyoka, and their cost against the degree."""

import math
from collections.abc import Iterator

from common import best_seconds, table
from propagation import FIELDS, Case, beside_heyoka


def against_the_degree() -> Iterator[list[object]]:
    scenario, earlier_s = Case("polar_gravity_70").scenario, None
    for degree in (15, 30, 60, 120):
        seconds = best_seconds(scenario.changed({"force.1.degree": degree, "force.1.order": degree}).propagate)
        yield [degree, seconds * 1e3, math.log2(seconds / earlier_s) if earlier_s else ""]
        earlier_s = seconds


def main() -> None:
    beside_heyoka("Gravity fields", FIELDS)
    table("A polar day against the degree", ["Degree", "Time, ms", "Exponent"], against_the_degree())
