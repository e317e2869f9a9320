"""The public surface as plain data, in the form of data/released_surface*.json."""

import inspect
from dataclasses import is_dataclass

import click
import sweep

import vlsf_jax
from vlsf_jax.cli.main import vlsf

SUBMODULES = "bounds", "ncx2", "plot", "channels", "codes"
MODULES = {"": vlsf_jax, **{f"{name}.": getattr(vlsf_jax, name) for name in SUBMODULES}}
METHODS = (
    "interval",
    "quantile",
    "at",
    "upper",
    "error_interval",
    "table",
    "sample",
    "log_likelihood",
    "encode",
    "receive",
    "design",
)


def names():
    return {prefix: list(module.__all__) for prefix, module in MODULES.items()}


def _public():
    for prefix, module in MODULES.items():
        for name in module.__all__:
            yield prefix + name, getattr(module, name)


def _parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def signatures():
    found = {name: _parameters(value) for name, value in _public() if inspect.isfunction(value)}
    for name, value in _public():
        if inspect.isclass(value):
            methods = [method for method in METHODS if hasattr(value, method)]
            found |= {f"{name}.{method}": _parameters(getattr(value, method)) for method in methods}
            if name.startswith(("channels.", "codes.")) and not is_dataclass(value):
                found[name] = _parameters(value)
    return found


def attributes():
    return {
        name: sorted(
            a for a in {*dir(value), *getattr(value, "__dataclass_fields__", ())} if a[0] != "_"
        )
        for name, value in _public()
        if is_dataclass(value) or name.startswith("codes.")
    }


def flags():
    """For each flag of each command: whether it takes a value, its default and its choices."""
    found = {}
    for name, command in {"vlsf": vlsf, **vlsf.commands, "sweep": sweep.main}.items():
        for option in command.params:
            if isinstance(option, click.Option):
                default = option.default if isinstance(option.default, str) else None
                choices = list(getattr(option.type, "choices", []))
                found |= {
                    f"{name} {flag}": [not option.is_flag, default, choices] for flag in option.opts
                }
    return found
