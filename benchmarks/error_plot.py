"""Draw the final error against the time of a run, for a range of tolerances."""

import peers
from common import ROOT, best_seconds
from matplotlib.figure import Figure
from propagation import HEADLINE, Case, decades


def main() -> None:
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    for axes, case in zip(figure.subplots(2, 2).flat, map(Case, HEADLINE), strict=True):
        tools = {
            "symorb": (case.symorb, decades(6, 14)),
            "heyoka": (case.heyoka, decades(9, 17)),
            "scipy DOP853": (peers.scipy_runs(case.tables, case.state), decades(10, 14)),
        }
        for label, (at, tolerances) in tools.items():
            runs = list(map(at, tolerances))
            times_ms = [best_seconds(run, budget_s=0.05, least=1) * 1e3 for run in runs]
            axes.loglog(times_ms, list(map(case.error_m, runs)), "o-", label=label, markersize=4)
        axes.axhline(case.answer["allowed_error_m"], color="grey", linestyle=":")
        axes.set(title=case.name, xlabel="time, ms", ylabel="final error, m")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(ROOT / "docs" / "images" / "error_against_time.png", dpi=90)
