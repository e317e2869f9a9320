"""Draw docs/rate.png: the three rules, with a second panel for the short lengths."""

from pathlib import Path

from matplotlib.figure import Figure

import vlsf_jax
from vlsf_jax import plot

SHORT = [2, 4, 6, 8, 12, 16, 20, 24, 30, 36]
LONG = [4, 8, 16, 30, 50, 80, 120, 170, 230]

if __name__ == "__main__":
    figure = Figure((7.2, 3.5), layout="constrained")
    panels = figure.subplots(1, 2)
    for ax, bits, title in zip(panels, (LONG, SHORT), ("", "The short lengths"), strict=True):
        rules = "posterior", "distance", "threshold"
        plot.rate(*(vlsf_jax.curve(0, 5000, bits, 1.0, 1e-3, rule=rule) for rule in rules), ax=ax)
        if title:
            ax.set_title(title, fontsize=8)
        entries = ax.get_legend().legend_handles
        ax.get_legend().remove()
    figure.legend(handles=entries, loc="outside lower center", ncols=3, fontsize=7, frameon=False)
    figure.savefig(Path(__file__).parent.parent / "docs" / "rate.png", dpi=160)
