"""Which software made a stored run."""

from functools import cache
from importlib import metadata
from platform import python_version

from .. import __version__

Versions = tuple[dict[str, str], ...]  # one for each set-up that contributed


@cache
def current_versions() -> Versions:
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return ({"vlsf-jax": __version__, "python": python_version(), **libraries},)


def pooled(first: Versions, second: Versions) -> Versions:
    return first + tuple(each for each in second if each not in first)
