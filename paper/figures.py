"""The six figures of Chiarello, Piccoli and Tosin (arXiv:2106.15863), from our simulations.

Usage: python paper/figures.py [FOLDER] [--particles N]. docs/paper.md discusses them.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import ftlov_xr as fx

SWEEPS = Path(__file__).parents[1] / "sweeps"
EPSILONS = [0.1, 0.01, 0.001]
COLOURS = {"pairwise": "#D55E00", "enskog": "#0072B2"}
NAMES = {"pairwise": "pairwise (Algorithm 1 as printed)", "enskog": "enskog"}
SYMBOLS = {"rho": r"$\rho$", "u": "$u$", "optimal": r"$V(h(\rho))$"}


def grid(rows: int, columns: int, title: str, sharey: str = "row") -> tuple[Figure, np.ndarray]:
    size = (3.6 * columns, 2.6 * rows + 0.8)
    figure, axes = plt.subplots(rows, columns, figsize=size, sharex=True, sharey=sharey, layout="constrained")
    figure.suptitle(title, fontsize="medium")
    for ax in axes.flat:
        ax.set_xlim(-1, 1)
        ax.ticklabel_format(useOffset=False)
    for ax in np.atleast_2d(axes)[-1]:
        ax.set_xlabel("$x$")
    return figure, axes


def with_legend(figure: Figure) -> Figure:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def sampled_data(runs: xr.Dataset) -> Figure:
    start = runs.sel(time=0, epsilon=EPSILONS[0], scheme="pairwise", member=0)
    figure, axes = grid(1, 2, "The initial data, as sampled by the particles", sharey="none")
    for ax, field in zip(axes, ("rho", "u"), strict=True):
        ax.plot(start.x, start[field], ".", color=COLOURS["enskog"], markersize=4, label="particles")
        ax.plot(start.x, start[f"{field}_ref"], color="black", linewidth=1, label="Riemann data")
        ax.set_ylabel(SYMBOLS[field])
    return with_legend(figure)


def against_limit(runs: xr.Dataset, fields: tuple[str, str], title: str, limit: str) -> Figure:
    figure, axes = grid(2, 3, title)
    for row, field in zip(axes, fields, strict=True):
        row[0].set_ylabel(SYMBOLS[field])
        for ax, epsilon in zip(row, EPSILONS, strict=True):
            end = runs.sel(time=1, epsilon=epsilon, member=0)
            for scheme in end.scheme.to_numpy()[::-1]:
                style = {"color": COLOURS[scheme], "marker": "." if scheme == "enskog" else "x", "markersize": 3}
                ax.plot(end.x, end[field].sel(scheme=scheme), linestyle="", label=NAMES[scheme], **style)
            ax.plot(end.x, end[f"{field}_ref"], color="black", linewidth=1, label=limit)
            if field == "rho":
                ax.set_title(rf"$\varepsilon$ = {epsilon:g}", fontsize="medium")
    return with_legend(figure)


def perturbation(runs: xr.Dataset) -> Figure:
    start = runs.isel(time=0, a=0, lambda0=0, member=0)
    figure, axes = grid(1, 2, "The perturbed uniform flow", sharey="none")
    for ax, field in zip(axes, ("rho", "u"), strict=True):
        ax.plot(start.x, start[field], color="black", linewidth=1)
        ax.set_ylabel(SYMBOLS[field])
    return figure


def long_run(runs: xr.Dataset, lambda0: float, word: str) -> Figure:
    title = rf"{word} flow, $\lambda_0$ = {lambda0:g}: ARZ by upwind on {runs.sizes['cell']} cells"
    figure, axes = grid(2, 3, title, sharey="none")
    for row, field in zip(axes, ("rho", "u"), strict=True):
        row[0].set_ylabel(SYMBOLS[field])
        for ax, a in zip(row, runs.a.to_numpy(), strict=True):
            run = runs[field].sel(a=a, lambda0=lambda0, member=0)
            ax.plot(run.x, run.sel(time=40), color=COLOURS["enskog"], linewidth=1.2, label="$t$ = 40")
            ax.plot(run.x, run.sel(time=0), "--", color="black", linewidth=1, label="$t$ = 0")
            if field == "rho":
                ax.set_title(f"$a$ = {a:g}", fontsize="medium")
    return with_legend(figure)


def make_figures(folder: Path, particles: int) -> dict[str, Figure]:
    def run(name: str, **changes: object) -> xr.Dataset:
        experiment = fx.load_experiment(SWEEPS / f"{name}.toml").replace(**changes)
        return fx.sweep(experiment, out=folder / f"{name}.nc")

    # One run each, and upwind for ARZ, as in the paper.
    single = {"particles": particles, "times": [0, 1]}
    both = {"epsilon": EPSILONS, "scheme": list(COLOURS)}
    slow = run("paper_slow", **single, sweep=both, reference=fx.ARZ(scheme="upwind", refine=4))
    fast = run("paper_fast", **single, sweep=both | {"scheme": ["pairwise"]})
    fast = fast.assign(optimal=np.tanh(1 / (1 + fast.rho)), optimal_ref=np.tanh(1 / (1 + fast.rho_ref)))
    waves = run("paper_stability", scheme="upwind", cells=1000, times=[0, 40])
    return {
        "1_initial_data": sampled_data(slow),
        "2_slow_against_arz": against_limit(slow, ("rho", "u"), "Slow regime at $t$ = 1", "ARZ, upwind on 800 cells"),
        "3_fast_against_lwr": against_limit(fast, ("rho", "optimal"), "Fast regime at $t$ = 1", "LWR, exact"),
        "4_perturbation": perturbation(waves),
        "5_unstable": long_run(waves, 0.5, "Unstable"),
        "6_stable": long_run(waves, 100, "Stable"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("results/paper"))
    parser.add_argument("--particles", type=int, default=1_000_000)
    arguments = parser.parse_args()
    for name, figure in make_figures(arguments.folder, arguments.particles).items():
        for suffix in ("pdf", "png"):
            figure.savefig(arguments.folder / f"{name}.{suffix}", dpi=150)
        print(arguments.folder / f"{name}.pdf")


if __name__ == "__main__":
    main()
