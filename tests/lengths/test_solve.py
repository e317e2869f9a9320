import io
import math

import pandas as pd
import pytest
from helpers import table

from vlsf_jax import max_bits, required_snr, simulate
from vlsf_jax.channels import Discrete


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "snr", "length"), [("gaussian", 1.0, 200), ("bpsk", 4.0, 30.5), ("bpsk", 0.1, 2000)]
)
def test_max_bits_is_the_last_size_that_fits(channel, snr, length):
    bits = max_bits(0, 5000, length, snr, 1e-3, channel=channel)
    fits, next_one = (
        simulate(0, 5000, 2**k, snr, 1e-3, channel=channel).mean for k in (bits, bits + 1)
    )
    assert fits <= length < next_one


def test_max_bits_on_the_bec_in_closed_form():
    """k bits take k + 10 unerased symbols at eps = 1e-3, and so 2(k + 10) uses."""
    assert [max_bits(0, 1, n, 0.5, 1e-3, channel="bec") for n in (5, 79.9, 80.1)] == [0, 29, 30]


def test_required_snr_inverts_the_reference():
    assert required_snr(0, 50_000, 2**30, 78.6819, 1e-3) == pytest.approx(1, rel=1e-3)
    assert required_snr(0, 50_000, 2**100, 37.4103, 1e-5, channel="16qam") == pytest.approx(
        10, rel=1e-3
    )


def test_both_follow_the_rule():
    """references.py has 81.46 uses for 30 bits under the threshold rule, and the paper 78.68."""
    assert max_bits(0, 5000, 80, 1.0, 1e-3) == 30
    assert max_bits(0, 5000, 80, 1.0, 1e-3, rule="threshold") == 29
    snr = required_snr(0, 50_000, 2**30, 81.46, 1e-3, rule="threshold")
    assert snr == pytest.approx(1, rel=1e-3)


def test_the_snr_of_a_fixed_length_code_against_the_reference(vlsf):
    """Shannon's bound is 27.73 bits at 100 uses and 0 dB, so the two SNRs lie either side of 0."""
    out = vlsf("solve --length 100 --bits 27,28 --trials 1000 --format csv")[0]
    below, above = pd.read_csv(io.StringIO(out)).fixed_length_snr_db
    row = next(
        x for x in table("fixed_length.csv") if list(x.values())[:4] == ["gaussian", 0, 100, 1e-3]
    )
    assert below + (row["achievability"] - 27) * (above - below) == pytest.approx(0, abs=2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: required_snr(0, 100, 2**100, 100, 1e-3, channel="bpsk"),
            "unreachable.*mean is 110",
        ),
        (lambda: required_snr(0, 100, 1, 100, 1e-3, channel="bpsk"), "more than even -40 dB"),
        (lambda: required_snr(0, 100, 4, 9, 0.1, channel=Discrete([[1, 0], [0, 1]])), "no SNR"),
        (lambda: max_bits(0, 100, math.nan, 1.0, 0.1), "length must"),
        (lambda: max_bits(0, 100, 0, 1.0, 0.1), "length must"),
        (lambda: max_bits(0, 100, 50, 1.0, 1), "100,000 bits or more"),
    ],
    ids=range(6),
)
def test_no_answer_is_said(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_command(vlsf):
    out, err = vlsf("solve --length 5,100,200 --snr-db 0 --eps 1e-3 --format csv")
    frame = pd.read_csv(io.StringIO(out))
    assert frame.bits.tolist() == [0, 40, 90]
    assert frame.fixed_length_bits[1] == 27  # data/fixed_length.csv
    assert "--length 5 is unreachable" in err

    row = pd.read_csv(io.StringIO(vlsf("solve --length 78.6819 --bits 30 --format csv")[0])).iloc[0]
    assert row.snr_db == pytest.approx(0, abs=0.01)
    assert row.ebn0_db == pytest.approx(10 * math.log10(78.6819 / 60), abs=0.01)
    assert row.gain_db == pytest.approx(row.fixed_length_snr_db - row.snr_db)
    assert "unreachable" in vlsf("solve --length 20 --bits 100 --channel bpsk", status=1)[1]


@pytest.mark.slow
def test_fixed_length_figures_are_bounds_on_every_channel(vlsf):
    """They are rows of data/fixed_length_any.csv."""

    def row(options):
        out = vlsf(f"solve --length 100 {options} --format csv")[0]
        return pd.read_csv(io.StringIO(out)).iloc[0]

    bpsk = row("--channel bpsk --snr-db 15")
    assert (bpsk.fixed_length_bits, bpsk.converse_bits) == (91, 100)
    fading = row("--channel qpsk --fading rayleigh --block 20 --snr-db 20 --eps 1e-5")
    assert (fading.fixed_length_bits, fading.converse_bits) == (111, 131)
    assert fading.bits >= fading.converse_bits + 10
    assert "converse_bits" not in row("--channel 16qam")
    assert math.isnan(row("--channel bpsk --snr-db 15 --eps 1e-20").fixed_length_bits)
