"""Draw docs/figures/rate.png: the three rules, and a second panel with explicit codes."""

from pathlib import Path

from matplotlib.figure import Figure

import vlsf_jax
from vlsf_jax import plot
from vlsf_jax.codes import Linear, OrderedStatistics, TailBiting

SHORT = [2, 4, 6, 8, 12, 16, 20, 24, 30, 36]
SEARCHED = [32, 48, 64, 80, 100]
LONG = [4, 8, 16, 30, 50, 80, 120, 170, 230]

if __name__ == "__main__":
    figure = Figure((7.8, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2)
    codes = [Linear.design(k) for k in SHORT[:6]], [TailBiting.design(k) for k in SHORT[5:]]
    real = [vlsf_jax.curve(0, 5000, family, 1.0, 1e-3) for family in codes]
    real.append(vlsf_jax.curve(0, 1000, list(map(OrderedStatistics.random, SEARCHED)), 1.0, 1e-3))
    for ax, bits, others in ((left, LONG, []), (right, SHORT + SEARCHED[1:], real)):
        rules = "posterior", "distance", "threshold"
        bounds = (vlsf_jax.curve(0, 5000, bits, 1.0, 1e-3, rule=rule) for rule in rules)
        plot.rate(*bounds, *others, ax=ax)
        entries = ax.get_legend().legend_handles
        ax.get_legend().remove()
    right.set_title("The short lengths, with explicit codes", fontsize=8)
    right.set_ylim(0.1, 0.48)
    figure.legend(handles=entries, loc="outside lower center", ncols=3, fontsize=7, frameon=False)
    figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "rate.png", dpi=160)
