"""A channel, a rule and a family of codes from outside the package."""

import json
import math
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, agree, oracle, python
from helpers.examples import Erasures, Patient, Plane, broken
from matplotlib.figure import Figure
from scipy import stats

import vlsf_jax
from vlsf_jax import bounds, calibrate, curve, decode, error_bound, simulate


def patient_mean(bits, loss, least):
    unerased = math.ceil(math.log((2**bits - 1) / 1e-3, 3))
    return stats.nbinom(unerased, 1 - loss).expect(lambda k: np.maximum(unerased + k, least))


def test_both_run_through_simulate_and_curve():
    options = {"channel": Erasures(0.4), "rule": Patient(20)}
    whole = curve(0, 20_000, [8, 30], None, 1e-3, **options)
    for bits, mean, stderr in zip(whole.bits, whole.mean, whole.stderr, strict=True):
        assert agree(mean, stderr, patient_mean(bits, 0.4, 20), 0)
    result = simulate(0, 20_000, 256, None, 1e-3, **options)
    assert (result.mean, result.tau.min()) == (whole.mean[0], 20)
    assert (result.channel, result.rule) == (whole.channel, whole.rule) == ("Erasures", "patient")


def test_a_rule_runs_on_the_built_in_channels_and_is_never_taken_for_another():
    plain = simulate(0, 2000, 256, 1.0, 1e-3, rule="threshold").tau
    patient = simulate(0, 2000, 256, 1.0, 1e-3, rule=Patient(40)).tau
    np.testing.assert_array_equal(patient[plain >= 40], plain[plain >= 40])
    assert patient.min() == 40
    with pytest.raises(ValueError, match="'patient' has no error bound"):
        error_bound(0, 10, 4, 1.0, 0.1, rule=Patient(3))


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_changed_object_does_not_run_its_old_code():
    channel, rule = Erasures(0.4), Patient(20)
    simulate(0, 10, 256, None, 1e-3, channel=channel, rule=rule)
    for channel.loss, rule.least in ((0.1, 20), (0.1, 1)):
        result = simulate(0, 5000, 256, None, 1e-3, channel=channel, rule=rule)
        assert agree(result.mean, result.stderr, patient_mean(8, 0.1, rule.least), 0)

    hidden = [0.0]

    class Drifting(Erasures):
        def sample(self, key, x, snr):
            return Erasures(hidden[0]).sample(key, x, snr)

    before = simulate(0, 100, 256, None, 1e-3, channel=Drifting(0)).mean
    hidden[0] = 0.5
    assert simulate(0, 100, 256, None, 1e-3, channel=Drifting(0)).mean > 1.5 * before


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_users_qpsk_agrees_with_ours_in_every_verb():
    assert bounds.capacity(1.0, channel=Plane()) == pytest.approx(0.9718883, abs=4 * 1.15 / 1024)
    assert bounds.dispersion(1.0, channel=Plane()) == pytest.approx(1.319362, rel=0.01)
    point = 0, 8000, 16, 1.0, 0.05
    for verb in (simulate, decode, calibrate):
        theirs, ours = (verb(*point, channel=channel) for channel in (Plane(), "qpsk"))
        assert agree(theirs.mean, theirs.stderr, ours.mean, ours.stderr)
    theirs, ours = (error_bound(*point, channel=channel) for channel in (Plane(), "qpsk"))
    assert agree(theirs.value, theirs.stderr, ours.value, ours.stderr)

    eager = simulate(*point, channel=Plane())
    assert eager.mean == pytest.approx(oracle.average(eager.tau).value)  # its C is too rough to use
    traced = jax.jit(lambda snr: simulate(0, 8000, 16, snr, 0.05, channel=Plane()))(1.0)
    assert np.mean(traced.tau != eager.tau) <= 1e-3


@pytest.mark.slow
@pytest.mark.unoptimised
def test_their_runs_are_saved_merged_and_drawn(vlsf):
    def run(seed, loss=0.4, least=20):
        return curve(seed, 300, [8, 30], None, 1e-3, channel=Erasures(loss), rule=Patient(least))

    vlsf_jax.save(run(0), "a.json")
    stored = vlsf_jax.load("a.json")
    np.testing.assert_array_equal((stored + run(1)).mean, (run(0) + run(1)).mean)
    assert "Erasures, patient rule" in vlsf("show a.json")[1]
    assert vlsf_jax.plot.rate(stored, ax=Figure().add_subplot()).lines
    for other, setting in ((run(1, loss=0.1), "channel"), (run(1, least=1), "rule")):
        with pytest.raises(ValueError, match=f"different settings: {setting}"):
            stored + other


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_channel_whose_methods_differ_is_neither_pooled_nor_replaced(tmp_path):
    def run(seed, noise):
        def sample(self, key, x, snr):
            return x + noise * jax.random.normal(key, (2,))

        return curve(seed, 50, 2, 1.0, 0.1, channel=broken(sample=sample))

    vlsf_jax.save(run(0, 1.0), tmp_path / "a.json")
    stored = vlsf_jax.load(tmp_path / "a.json")
    assert (stored + run(1, 1.0)).trials == 100
    with pytest.raises(ValueError, match="other attributes, entries or methods"):
        stored + run(1, 0.99)
    with pytest.raises(ValueError, match="holds another run"):
        vlsf_jax.save(run(0, 0.99), tmp_path / "a.json")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "snr", "message"),
    [
        (
            broken(log_likelihood=lambda _, y, x, snr: -((y - x) ** 2)),
            1.0,
            r"one real number, got shape \(2,\)",
        ),
        (broken(log_likelihood=lambda _, y, x, snr: jnp.log(y @ x)), 1.0, "gave NaN"),
        (broken(log_likelihood=lambda _, y, x, snr: y[0]), 1.0, "no capacity"),
        (broken(log_likelihood=lambda _, y, x, snr: -y @ x), 1.0, "no capacity"),
        (broken(inputs=[1.0]), 1.0, "Broken.inputs"),
        (broken(probabilities=[0.5, 0.5]), 1.0, "Broken.probabilities must hold 4"),
        (Plane(), None, "failed with snr=None"),
    ],
    ids=range(7),
)
@pytest.mark.unoptimised
def test_a_faulty_channel_is_named(channel, snr, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(0, 10, 4, snr, 0.1, channel=channel)


@pytest.mark.slow
def test_a_fault_too_rare_for_the_first_check_still_ends_the_walk():
    def log_likelihood(_, y, x, snr):
        return jnp.where(jnp.abs(y[0]) > 6.2, jnp.nan, y @ x)

    with pytest.raises(ValueError, match=r"did not stop.*not finite"):
        curve(0, 200_000, 200, 1.0, 0.1, channel=broken(log_likelihood=log_likelihood))


def test_a_traced_attribute_is_refused():
    def mean(loss):
        return simulate(0, 10, 4, None, 0.1, channel=Erasures(loss)).mean

    with pytest.raises(TypeError, match="Erasures holds a traced value"):
        jax.jit(mean)(0.4)


TERNARY = """
import math
import jax.numpy as jnp
import numpy as np
from ..numerics.streams import uniform
from .parts.alphabet import Alphabet, FiniteStep, Reception
from .model import ChannelModel, ChannelUse
from .parameters import probability_parameter
from .step import Constants

class Ternary(ChannelModel):
    name = label = "ternary"
    use = ChannelUse("one trit to a channel use")
    parameter = probability_parameter("loss", useless=1)

    def constants(self, value, xp):
        return Constants((1 - value) * math.log(3), value)

    def dispersion(self, value):
        return value * (1 - value) * math.log(3) ** 2

    def step(self, constants, stream):
        lost = uniform(stream.bits()[0]) < constants.parameters
        sent, other = jnp.where(lost, 0, math.log(3)), jnp.where(lost, 0, -jnp.inf)
        letters = Alphabet.of_indices(np.full(3, 1 / 3))
        reception = Reception(letters, sent, lambda index: other if index[0] else sent)
        return FiniteStep([reception], constants.information)

def build(description):
    return Ternary()
"""


def extended(folder, file, source, table, line):
    """Copy the package, add a file and a line of the registry, and return its command."""
    package = shutil.copytree(ROOT / "vlsf_jax", folder / "vlsf_jax")
    (package / file).write_text(source)
    registry = (package / "registry.py").read_text("utf-8")
    (package / "registry.py").write_text(
        registry.replace(f"{table} = [", f"{table} = [{line},"), "utf-8"
    )

    def command(line):
        done = python("-m", "vlsf_jax", *line.split(), cwd=folder)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr * ("json" not in line.split())

    return command


@pytest.mark.slow
@pytest.mark.unoptimised
def test_one_file_and_one_registry_line_give_a_channel_its_own_flag(tmp_path):
    line = 'ChannelEntry("ternary", ["ternary"], parameter="loss", help="Of a trit.")'
    command = extended(tmp_path, "channels/ternary.py", TERNARY, "CHANNELS", line)
    assert "Of a trit." in command("curve --help")
    command("curve --channel ternary --loss 0.2,0.4 --bits 8 --trials 5000 --out a.json")
    for row in json.loads(command("show a.json --format json")):
        assert agree(row["mean"], row["stderr"], patient_mean(8, row["loss"], 0), 0)


REPETITION = """
import jax.numpy as jnp
import numpy as np
from .code import Code
from .decoder import Decoder, Leader

class BitByBit(Decoder):
    def __init__(self, bits):
        self.size, self.order, self.work = bits, np.arange(bits), bits

    def leader(self, table):
        return Leader(jnp.zeros(()), jnp.expm1(jnp.log1p(jnp.exp(-abs(table))).sum()))

    def message(self, table):
        return (table < 0).astype("i4")

class Repetition(Code):
    def __init__(self, bits):
        super().__init__(np.eye(bits, dtype=np.uint8), BitByBit(bits), "repetition code")

    def _description(self):
        return {"kind": "repetition", "bits": self.bits}

def build(description):
    return Repetition(description["bits"])

design = Repetition
"""


@pytest.mark.slow
@pytest.mark.unoptimised
def test_one_file_and_one_registry_line_name_a_code_which_inherits_no_guarantee(tmp_path):
    line = 'CodeEntry("repetition", "repeat", "repeat")'
    command = extended(tmp_path, "codes/repetition.py", REPETITION, "CODES", line)
    assert "repeat" in command("curve --help")
    said = command("curve --code repeat --bits 3 --channel bec --erasure 0.5 --out a.json")
    assert "repetition code" in said
    assert "error not proven" in said
    assert "error proven" not in said

    # It stops once each of its three bits has got through.
    n = np.arange(200)[:, None]
    mean = (1 - np.prod(1 - 0.5 ** ((n + np.arange(3)) // 3), axis=1)).sum()
    (row,) = json.loads(command("show a.json --format json"))
    assert agree(row["mean"], row["stderr"], mean, 0)
    assert "error" not in row
