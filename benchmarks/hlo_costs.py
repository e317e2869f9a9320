"""Count the kernels, host waits and memory traffic of a compiled GPU program, from its text.

A kernel is charged each operand and result in full, as if no cache helped. But one that gathers,
slices or scatters is charged only the elements that it names. A loop whose length depends on the
data waits on the host at each test.
"""

import math
import re
from typing import NamedTuple

_BYTES = {"pred": 1, "s8": 1, "u8": 1, "s32": 4, "u32": 4, "f32": 4, "s64": 8, "u64": 8, "c64": 8}
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
_PARTIAL_READS = {"gather", "dynamic-slice", "slice"}
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(.*)")


class Instruction(NamedTuple):
    size: int
    kind: str
    operands: list[str]
    attributes: str

    def called(self, role: str) -> str:
        return re.findall(rf"{role}=%([\w.-]+)", self.attributes)[0]  # type: ignore[no-any-return]


Computation = dict[str, Instruction]


class Costs(NamedTuple):
    kernels: int = 0
    waits: int = 0
    bytes: int = 0

    def plus(self, other: "Costs", times: int = 1) -> "Costs":
        return Costs(*(mine + times * theirs for mine, theirs in zip(self, other, strict=True)))


def _size(shapes: str) -> int:
    found = re.findall(r"(\w+)\[([\d,]*)\]", shapes)
    return sum(
        _BYTES[kind] * math.prod(map(int, filter(None, dims.split(",")))) for kind, dims in found
    )


def _parse(text: str) -> dict[str, Computation]:
    program: dict[str, Computation] = {}
    current: Computation = {}
    for row in text.splitlines():
        if start := re.match(r"(ENTRY )?%(\S+) \(.*\{$", row):
            current = program["ENTRY" if start[1] else start[2]] = {}
        elif found := _INSTRUCTION.match(row):
            name, shapes, kind, operands, rest = found.groups()
            current[name] = Instruction(
                _size(shapes), kind, re.findall(r"%([\w.-]+)", operands), rest
            )
    return program


def _fusion_bytes(fused: Computation) -> int:
    def read(name: str) -> int:
        """Bytes taken from a value by those who use it."""
        total = 0
        for user_name, user in fused.items():
            if name not in user.operands:
                continue
            if user.kind == "bitcast":
                total += read(user_name)
            elif user.kind in _PARTIAL_READS and user.operands[0] == name:
                total += user.size
            elif not (
                user.kind in ("scatter", "dynamic-update-slice") and user.operands[0] == name
            ):
                total += fused[name].size
        return min(total, fused[name].size)

    def written(result: Instruction) -> int:
        if result.kind in ("tuple", "bitcast"):
            return sum(written(fused[name]) for name in result.operands)
        if result.kind in ("scatter", "dynamic-update-slice"):  # in place
            return min(
                fused[result.operands[2 if result.kind == "scatter" else 1]].size, result.size
            )
        return result.size

    inputs = sum(read(name) for name, each in fused.items() if each.kind == "parameter")
    return inputs + written(list(fused.values())[-1])


def costs_of(text: str, *turns: int) -> Costs:
    """For one call. The first loops of unknown length take these turns, and any other two."""
    program, lengths = _parse(text), iter(turns)

    def of(name: str) -> Costs:
        total = Costs()
        for each in program[name].values():
            if each.kind == "while":
                known = re.search(r'known_trip_count":\{"n":"(\d+)"', each.attributes)
                count = int(known[1]) if known else next(lengths, 2)
                total = total.plus(of(each.called("body")), count)
                if not known:
                    total = total.plus(of(each.called("condition")).plus(Costs(waits=1)), count + 1)
            elif each.kind == "call":
                total = total.plus(of(each.called("to_apply")))
            elif each.kind == "fusion":
                total = total.plus(Costs(1, 0, _fusion_bytes(program[each.called("calls")])))
            elif each.kind not in _FREE:
                moved = each.size + sum(program[name][operand].size for operand in each.operands)
                total = total.plus(Costs(1, 0, moved))
        return total

    return of("ENTRY")
