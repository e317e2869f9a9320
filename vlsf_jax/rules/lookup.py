"""From a name, an object, some codes or a run file's description to a rule."""

import copy
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ..channels.model import ChannelModel
from ..codes.code import Code, family
from ..registry import RULES
from ..support import checks
from .explicit_code import ExplicitCodes, binary_input
from .rule import OutsideRule, Rule


def _named(name: Any) -> Rule:
    rule: Rule = import_module(f"vlsf_jax.rules.{checks.choice('rule', name, RULES)}").RULE
    return rule


def rule_of(given: Any, on: ChannelModel, codes: Sequence[Code] = ()) -> Rule:
    """Return the rule that a caller's `rule=` stands for, with random codes or with these."""
    if codes:
        binary_input(on)  # which refuses a channel that has none
        return ExplicitCodes(codes, "posterior" if given is None else getattr(given, "name", given))
    if given is None:
        return next(each for each in map(_named, RULES) if not each.why_undefined(on))
    # Compiled code is kept for each rule, so a caller's later change must not reach it.
    found = copy.deepcopy(given) if isinstance(given, Rule) else _named(given)
    if reason := found.why_undefined(on):
        raise ValueError(f"rule {found.name!r} has no meaning on channel {on.name!r}: {reason}")
    return found


def stored_rule(description: Any, on: ChannelModel) -> Rule:
    """Return the rule that a run file describes."""
    if isinstance(description, str):
        return rule_of(description, on)
    if "codes" in description:
        codes = [family(each["kind"]).build(each) for each in description["codes"]]
        return rule_of(description["name"], on, codes)
    return OutsideRule(description["name"], description["settings"])
