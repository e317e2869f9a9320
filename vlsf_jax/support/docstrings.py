"""The arguments that many functions share are described once, and filled into each docstring."""

import inspect
import re
from collections.abc import Callable
from textwrap import indent
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED = {
    "key": "A typed or legacy JAX key, or an integer seed.",
    "batch": "The number of trajectories, such as 1e5.",
    "M": "The number of messages, of any size: 2**100 is 100 bits.",
    "snr": """The signal-to-noise ratio, linear and not in dB. It is 2·Es/N0 on a real channel, and
    Es/N0 on a complex one. "bsc" and "bec" take their probability here, and a `Discrete`
    channel takes None.""",
    "n": "The length in channel uses.",
    "x": "The point.",
    "df": "The degrees of freedom, at least 1.",
    "nc": "The noncentrality, at least 0.",
    "eps": "The error probability ε.",
    "channel": """A name, such as "complex-gaussian", "bpsk", "8psk" or "16qam", or an object from
    `vlsf_jax.channels`. The default is the real Gaussian channel.""",
    "rule": """One of "distance" (the paper's), "threshold" or "posterior". The default is the
    paper's where it is defined, and "threshold" elsewhere.""",
    "method": 'The default takes every step. "leap" is faster on long walks, as in `simulate`.',
    "progress": """None shows a bar on a terminal or in a notebook, after a second or two. True and
    False force it on or off, and a function is called with the fraction that is done.""",
}


def with_shared_arguments(function: Function) -> Function:
    """Complete the docstring's Args section, in the order of the signature."""
    found = re.match(
        r"(.*?)(?:Args:\n(.*?)\n\n)?(Returns:.*)", inspect.cleandoc(function.__doc__ or ""), re.S
    )
    if found:  # python -OO drops docstrings
        given = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", found[2] or "", re.M))
        parameters = inspect.signature(function).parameters
        entries = {
            name: given[name].replace("\n    ", "\n") if name in given else _SHARED[name]
            for name in parameters
        }
        if "M" in entries and "M" not in given and "Code" in str(parameters["M"].annotation):
            entries["M"] += (
                "\n    Or an explicit code from `vlsf_jax.codes`, which needs no `rule`."
            )
        section = indent("\n".join(f"{name}: {text}" for name, text in entries.items()), "    ")
        function.__doc__ = f"{found[1]}Args:\n{section}\n\n{found[3]}"
    return function
