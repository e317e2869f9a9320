"""Sphinx settings for the manual."""

import dataclasses
from typing import Any

import vlsf_jax

project, release = "vlsf_jax", vlsf_jax.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
napoleon_attr_annotations = False  # the descriptions say more than the array types
html_theme = "furo"
html_show_copyright = False


def _without_constructor(
    app: Any, what: str, name: str, value: Any, *others: Any
) -> tuple[str, None] | None:
    """Users never build a result, and its constructor would show its internal fields."""
    return ("", None) if dataclasses.is_dataclass(value) else None


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", _without_constructor)
