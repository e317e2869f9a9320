"""Draw docs/link.png, and print the table of docs/link.md. Takes about a minute."""

from functools import partial
from pathlib import Path

from tables import header, line

from vlsf_jax import meet_deadline, plot
from vlsf_jax.channels import Fading, QuasiStatic

if __name__ == "__main__":
    solve = partial(meet_deadline, 0, 1, 2**256, eps=1e-5, deadline=400, frame=40)
    header("Fading", "Antennas", "Least SNR, dB", "Fixed length, dB", "Mean air time", "Share")
    links = []
    for kind, channel in (
        ("Blocks", partial(Fading, "qpsk", 40, 4)),
        ("Quasi-static", partial(QuasiStatic, "qpsk")),
    ):
        for antennas in (1, 2, 4):
            least = solve(None, channel=channel(antennas))
            decibels = f"{least.snr_db:.2f}", f"{least.fixed_length_snr_db:.2f}"
            line(kind, antennas, *decibels, f"{least.link.service:.0f}", f"{least.share:.0%}")
            if kind == "Blocks":
                snrs = (least.snr * 10 ** (db / 10) for db in (1.5, 3, 6, 9))
                links += [least, *(solve(snr, channel=channel(antennas)) for snr in snrs)]
    ax = plot.air_time(links)
    ax.figure.figure.savefig(Path(__file__).parents[2] / "docs" / "link.png", dpi=180)
