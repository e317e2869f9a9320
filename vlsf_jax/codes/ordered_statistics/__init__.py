"""Any good linear code of up to 128 bits, under ordered-statistics decoding."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...support import checks
from ...support.naming import argument, chosen
from ..code import Code
from ..decoder import Decoder
from ..matrices import checked_generator, from_rows, generator_for_checks, rows_of
from ..receiver import Decision
from .basis import INDEX_BITS
from .search import ListSearch, SearchWithLightWords, ThresholdSearch

MAX_BITS, MAX_COLUMNS, MAX_LIST = 128, 2**INDEX_BITS, 10**7
_LEAST_LIST = 16  # so that a basis bit that was never received shows as a tie
_RANDOM_COLUMNS = 512
_TOO_MANY_BITS = " for ordered statistics: split the message, or use a TailBiting code"


class OrderedStatistics(Code):
    """The code with this generator matrix, decoded by a search of its likeliest words.

    The receiver lists the words that differ from the most reliable code bits in a few places
    (Fossorier and Lin, 1995), and estimates the weight of all the others as if they were random.
    That is a model, so **the error is measured, and not proven**: count it with `decode`. Words of
    low weight would fool the model. So those of your own matrix are weighed one by one, and a code
    with far more of them than a random one is refused.

    Args:
        generator_matrix: As for `Linear`, with up to 128 rows and 1,024 columns.
        list_size: The most words in a search, up to 1e7. Time grows in proportion, and a larger
            list shortens a long message. If all the words fit, the receiver is that of `Linear`.

    Examples:
        >>> code, rng = OrderedStatistics.random(64), np.random.default_rng(0)
        >>> message = rng.integers(0, 2, 64)
        >>> y = 1 - 2 * code.encode(message, 400) + rng.normal(size=400)
        >>> decision = code.receive(2 * y, eps=1e-3)
        >>> print(decision.stopped, (decision.message == message).all())
        True True
    """

    def __init__(self, generator_matrix: Any, list_size: int | float = 200_000) -> None:
        self._set_up(generator_matrix, list_size, seed=None)
        search = self._decoder
        if isinstance(search, SearchWithLightWords) and (weak := search.light_words.weakness()):
            exact = f"a {argument('list_size')} of {2**self.bits:,}, " * (2**self.bits <= MAX_LIST)
            raise ValueError(
                f"generator_matrix is too weak for this receiver, whose error could be far above "
                f"eps. Its first {weak.columns} columns have {weak.found} or more words of weight "
                f"up to {weak.weight}, where a random code shows {weak.expected:.2g} on average: "
                f"use {exact}a code with fewer light words, such as a random one, or "
                "`measure` it with a decoder of your own"
            )

    def _set_up(self, generator_matrix: Any, list_size: Any, seed: int | None) -> None:
        matrix = checked_generator(generator_matrix, MAX_BITS, MAX_COLUMNS, _TOO_MANY_BITS)
        advice = ", which keeps a search within 1.5 GB of memory: use a shorter list"
        least = min(2 ** len(matrix), _LEAST_LIST)
        self._list_size = checks.integer("list_size", list_size, least, MAX_LIST, advice)
        self._seed, kind = seed, "linear" if seed is None else "random linear"
        label = f"{kind} code with a list of {self._list_size:,}"
        is_modelled = seed is not None or self._list_size >= 2 ** len(matrix)
        search = ListSearch if is_modelled else SearchWithLightWords
        super().__init__(matrix, search(matrix, self._list_size), label)
        self._by_threshold = ThresholdSearch(matrix, self._list_size)

    @classmethod
    def _unscreened(cls, matrix: Any, list_size: Any, seed: int | None) -> "OrderedStatistics":
        """Skip the test for weakness, which must never refuse a seed or a stored run."""
        code = cls.__new__(cls)
        code._set_up(matrix, list_size, seed)
        return code

    @classmethod
    def random(
        cls, bits: int, seed: int = 0, list_size: int | float = 200_000
    ) -> "OrderedStatistics":
        """The unit columns and then random ones, 512 in all.

        It also runs under `rule="threshold"`, whose error is proven on average over the seeds.
        """
        bits = checks.integer("bits", bits, 1, MAX_BITS, _TOO_MANY_BITS)
        seed = checks.integer("seed", seed, 0, 2**64 - 1)
        # NumPy keeps a bit generator's own stream fixed, which it does not promise for `integers`.
        drawn = np.random.PCG64(seed).random_raw((bits, _RANDOM_COLUMNS - bits)) >> np.uint64(63)
        return cls._unscreened(np.hstack([np.eye(bits), drawn]), list_size, seed)

    @classmethod
    def from_parity_check(cls, H: Any, list_size: int | float = 200_000) -> "OrderedStatistics":
        """The code whose words c have H·c = 0, as for `Linear`."""
        return cls(generator_for_checks(H, MAX_BITS, "an OrderedStatistics code"), list_size)

    @property
    def list_size(self) -> int:
        """As it was given."""
        return self._list_size

    def _decoder_under(self, rule: str) -> Decoder:
        if rule != "threshold":
            return super()._decoder_under(rule)
        if self._seed is None:
            raise ValueError(
                f"{chosen('rule', rule)} is proven only on average over random matrices, and says "
                "nothing of this one: give no rule, or use a random code"
            )
        return self._by_threshold

    def receive(
        self, llr: ArrayLike, eps: float, times: ArrayLike | None = None, rule: str = "posterior"
    ) -> Decision:
        """Do as `Linear.receive` does, with an estimated posterior, whose error is only measured.

        With `rule="threshold"`, a `random` code instead stops once a listed word's information
        density i reaches ln(2^bits/eps). The decision's `error` is then 2^bits·e^−i.
        """
        return self._receive(llr, eps, times, rule)

    def _description(self) -> dict[str, Any]:
        search = {"list_size": self._list_size, "seed": self._seed}
        return {"kind": "ordered_statistics", **search, "rows": rows_of(self._matrix)}

    def __repr__(self) -> str:
        bits, columns = self._matrix.shape
        origin = f"{columns} columns" if self._seed is None else f"seed {self._seed}"
        return f"OrderedStatistics({bits} bits, {origin}, a list of {self._list_size:,})"


def build(description: dict[str, Any]) -> OrderedStatistics:
    matrix = from_rows(description["rows"])
    return OrderedStatistics._unscreened(matrix, description["list_size"], description["seed"])


design = OrderedStatistics.random
