"""Try a scheme on fixed messages before its run: to find its faults, and to know it again."""

import hashlib
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..channels.parts.modem import GrayModem, Modem
from .identity import digest_of, settings_of
from .scheme import Outline, Scheme, decoded, encoded, outline_of
from .transmit import chunk_of

_SMALL_LLR, _LARGE_LLR = 2.0, 20.0
# These fix the fingerprint, and so belong to the run file's format.
_PROBES, _MOST_LENGTHS = 4, 8
_SNRS, _PROBABILITIES = (0.1, 10.0), (0.4, 0.002)  # from the first row of a probe to its last
_RANDOM = "random"  # the fingerprint of a scheme that draws random numbers of its own


def _typical_llr(modem: Modem, value: float) -> float:
    zeros, rng = np.zeros((1, 600 * modem.bits_per_use), np.uint8), np.random.default_rng(0)
    sizes = np.abs(modem.llrs(zeros, value, rng))
    return float(np.median(sizes[sizes > 0])) if sizes.any() else _SMALL_LLR


def _check_noiseless(scheme: Scheme, outline: Outline, sizes: Sequence[float]) -> None:
    """Decode at every length, from LLRs of each of these sizes until one tells."""
    count = 8 if 7 in (outline.bits, outline.lengths[-1]) else 7  # a transposed result must show
    messages = np.random.default_rng(0).integers(0, 2, (count, outline.bits))
    signs = 1 - 2.0 * encoded(scheme, outline, messages)
    decoded(scheme, outline, sizes[0] * signs[:1, : outline.lengths[0]])  # as must a dropped axis

    def sign_at(size: float) -> int:
        """1 if it decodes, −1 if it would with the LLRs negated, and otherwise 0."""
        guesses = [decoded(scheme, outline, size * signs[:, :n])[0] for n in outline.lengths]
        if any(np.array_equal(guess, messages) for guess in guesses):
            return 1
        negated = decoded(scheme, outline, -size * signs)[0]
        return -int(np.array_equal(guesses[-1], 1 - messages) or np.array_equal(negated, messages))

    for size in sizes:
        # A large LLR also changes its sign where it wraps a fixed-point register.
        if (sign := sign_at(size)) < 0 and sign_at(min(size, _SMALL_LLR)) <= 0:
            raise ValueError(
                f"{outline.name}.decode has the sign of the LLRs reversed, as noiseless messages "
                "show. A positive LLR favours 0, so negate them for a decoder such as Sionna's"
            )
        if sign:
            return
    warnings.warn(
        f"{outline.name} gets noiseless messages wrong at every length: check that decode undoes "
        "encode",
        stacklevel=5,
    )


class _Answers(NamedTuple):
    """Arrays of [length, row]."""

    accepted: Any
    right: Any
    guesses: Any  # with a further axis of bits

    def differences(self, other: "_Answers") -> int:
        differs = (self.accepted != other.accepted) | (self.guesses != other.guesses).any(axis=2)
        return int(differs.sum())


class _Probe:
    """Fixed messages through fixed noise, which falls from row to row."""

    def __init__(self, scheme: Scheme, outline: Outline, modem: Modem, seed: int) -> None:
        self.scheme, self.outline, self.seed = scheme, outline, seed
        # The probe ignores the run's SNRs. On any signal it sends BPSK.
        is_signal, rows = isinstance(modem, GrayModem), len(chunk_of(0, outline))
        self.modem = GrayModem(1, 1) if is_signal else modem
        self.values = np.geomspace(*(_SNRS if is_signal else _PROBABILITIES), rows)
        self.messages = self._stream(0).random((rows, outline.bits)) < 0.5
        spread = np.linspace(0, len(outline.lengths) - 1, _MOST_LENGTHS).round().astype(int)
        self.lengths = [outline.lengths[k] for k in np.unique(spread)]

    def _stream(self, purpose: int) -> Any:
        return np.random.RandomState([self.seed, purpose])  # NumPy never changes these numbers

    def send(self) -> "_Probe":
        self.words, noise = encoded(self.scheme, self.outline, self.messages), self._stream(1)
        rows = zip(self.words[:, None], self.values, strict=True)
        self.llr = np.vstack([self.modem.llrs(word, value, noise) for word, value in rows])
        return self

    def answers(self, backwards: bool = False) -> _Answers:
        order = self.lengths[::-1] if backwards else self.lengths
        found = {
            n: decoded(self.scheme, self.outline, self.llr[:, :n].copy(), self.messages)
            for n in order
        }
        guesses, accepted = map(np.array, zip(*map(found.get, self.lengths), strict=True))
        return _Answers(accepted, (guesses == self.messages).all(axis=2), guesses)


def _check_stateless(probe: _Probe, first: _Answers) -> bool:
    """Ask for the same answers after other calls. Return whether it draws random numbers."""
    name, chance = probe.outline.name, first.differences(probe.send().answers())
    most = 2 * chance + 4 * math.sqrt(chance)
    if first.differences(probe.answers(backwards=True)) > most:
        raise ValueError(
            f"{name}.decode keeps state between calls, such as a soft buffer: it gave other "
            "answers to the same LLRs. Its rows change between attempts, so work from `llr` alone, "
            "which holds every code bit so far"
        )
    encoded(probe.send().scheme, probe.outline, ~probe.messages)
    if first.differences(probe.answers()) > most:
        raise ValueError(
            f"{name}.decode remembers the messages or other state from encode: its answers changed "
            "when other messages were encoded. Its rows are not those of encode, so work from "
            "`llr` alone, with a check such as a CRC"
        )
    return chance > 0


def _check_flag(outline: Outline, answers: _Answers) -> None:
    """Refuse a test that at some length passes most wrong messages and fails most right ones."""
    for accepted, right in zip(answers.accepted, answers.right, strict=True):
        if min(right.sum(), (~right).sum()) < 5:
            continue
        of_right, of_wrong = accepted[right].mean(), accepted[~right].mean()
        stderr = 0.5 * math.sqrt(1 / right.sum() + 1 / (~right).sum())  # at most
        if of_right < 0.5 < of_wrong and of_wrong - of_right > 4 * stderr:
            raise ValueError(
                f"the second result of {outline.name}.decode seems to be a flag that means "
                f'"failed": it is true for {of_wrong:.0%} of the wrong messages and {of_right:.0%} '
                'of the right ones. It must mean "accepted", so negate it'
            )


def rehearse(scheme: Scheme, modem: Modem, values: Sequence[float]) -> Outline:
    """Check a scheme for this channel, and return its outline with its digest and fingerprint."""
    outline = outline_of(scheme)
    if scheme._bits_per_symbol not in (None, modem.bits_per_use):
        raise ValueError(
            f"{outline.name} has bits_per_symbol = {scheme._bits_per_symbol}, but a symbol of this "
            f"channel has {modem.bits_per_use}: build it with that"
        )
    sizes = sorted(_typical_llr(modem, value) for value in {min(values), max(values)})
    _check_noiseless(scheme, outline, [*sizes, _LARGE_LLR])

    probes = [_Probe(scheme, outline, modem, seed) for seed in range(_PROBES)]
    each = [probe.send().answers() for probe in probes]
    # By now its caches are filled. What changes from here on is a counter or a buffer.
    settings = settings_of(scheme)
    is_random = _check_stateless(probes[0], each[0])
    outline = outline._replace(digest=digest_of(settings & settings_of(scheme)))
    answers = _Answers(*(np.concatenate(field, axis=1) for field in zip(*each, strict=True)))
    _check_flag(outline, answers)

    # A guess that is not accepted changes no figure, and is the likeliest to hang on rounding.
    outputs = (
        *(probe.words for probe in probes),
        answers.accepted,
        answers.guesses[answers.accepted],
    )
    fingerprint = hashlib.sha256(b"".join(x.astype(np.uint8).tobytes() for x in outputs))
    return outline._replace(fingerprint=_RANDOM if is_random else fingerprint.hexdigest())
