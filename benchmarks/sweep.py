"""Sweep message size, batch size and method on every backend present, and compare CPU with GPU.

With --code nr it times the decoder of 5G NR.
"""

import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle, product
from pathlib import Path
from typing import Any, NamedTuple

import click
import jax
from measure import cpu_name, seconds, versions
from nr import noisy_words

from vlsf_jax import simulate
from vlsf_jax.channels.lookup import channel_of
from vlsf_jax.cli.code_option import chosen_codes, code_option
from vlsf_jax.cli.options import OUTPUT, PICTURE, RUN_FILE, VALUES, Command, flags_of, overwrite
from vlsf_jax.cli.output import save_figure, tolerate_any_console
from vlsf_jax.codes.code import Code
from vlsf_jax.engine.devices import missing_gpu_advice
from vlsf_jax.reading.tables import read_table
from vlsf_jax.rules.lookup import rule_of
from vlsf_jax.schemes import Nr
from vlsf_jax.support import checks
from vlsf_jax.support.files import as_csv, write_whole
from vlsf_jax.support.meter import command_meter, in_parts
from vlsf_jax.support.naming import named_as
from vlsf_jax.support.runtime import precision
from vlsf_jax.support.text import as_text, note
from vlsf_jax.words.leaps import Leaping

SNR_DB, EPS = 0.0, 1e-3
_HEADLINE_BITS = 100


class Backend(NamedTuple):
    name: str  # to jax.default_device, a platform's name means all its devices
    hardware: str


class Source(NamedTuple):
    """What one column of the table has in common."""

    backend: str
    hardware: str
    versions: str
    setting: str  # only measurements that share it are compared
    method: str


class Measurement(NamedTuple):
    backend: str
    hardware: str
    versions: str
    precision: str
    bits: int
    batch: int
    rate: float
    trajectories_per_s: float
    channel_uses_per_s: float | None  # None with leaps, which do not simulate each use
    compile_s: float
    channel: str = "gaussian"  # a file without this column is of the real Gaussian channel
    code: str = ""  # as --code names it, if it is not a random one
    snr_db: float = SNR_DB
    eps: float = EPS
    seconds: float = 0  # of the fastest warm run
    spread: float | None = None  # how much longer the slowest took, as a share
    runs: int | None = None
    method: str = "screened"
    mean: float | None = None
    stderr: float | None = None

    @property
    def source(self) -> Source:
        work = " ".join(filter(None, (self.channel, self.code)))
        setting = f"{work}, {self.snr_db:g} dB, eps {self.eps:g}, {self.precision}"
        return Source(self.backend, self.hardware, self.versions, setting, self.method)


def present_backends() -> list[Backend]:
    found = []
    for name in ("cpu", "gpu", "tpu"):
        try:
            devices = jax.local_devices(backend=name)
        except RuntimeError:
            continue
        hardware = cpu_name() if name == "cpu" else f"{len(devices)} x {devices[0].device_kind}"
        found.append(Backend(name, hardware))
    return found


_COMPILED: list[str] = []


def _listen(event: str, duration_secs: float, **_: Any) -> None:
    if "backend_compile" in event:
        _COMPILED.append(event)


jax.monitoring.register_event_duration_secs_listener(_listen)


def compilations() -> int:
    """How many programs this process has compiled."""
    return len(_COMPILED)


def _timed(backend: Backend, work: Callable[[], Any], budget: float) -> tuple[Any, dict[str, Any]]:
    """Return the result, and the best of the warm runs that fit in `budget` seconds, or of two."""
    results = []
    with jax.default_device(backend.name):
        before, first = compilations(), seconds(lambda: results.append(work()))
        compiled = compilations() > before
        times = [seconds(work), seconds(work)]
        while sum(times) < budget:
            times.append(seconds(work))
    warm = min(times)
    timing = {"seconds": warm, "spread": max(times) / warm - 1, "runs": len(times)}
    return results[0], timing | {"compile_s": max(first - warm, 0) if compiled else 0.0}


def measure(
    backend: Backend,
    method: str,
    size: int | Code,
    batch: int,
    budget: float,
    channel: str,
    code: str,
) -> Measurement:
    bits, M = (size.bits, size) if isinstance(size, Code) else (size, 2**size)
    options: dict[str, Any] = {"channel": channel, "method": method, "progress": False}
    work = partial(simulate, 0, batch, M, 10 ** (SNR_DB / 10), EPS, **options)
    result, timing = _timed(backend, work, budget)
    warm, uses = timing["seconds"], int(result.tau.sum(dtype="int64"))
    return Measurement(
        *backend,
        versions(),
        precision(),
        bits,
        batch,
        result.rate,
        trajectories_per_s=batch / warm,
        channel_uses_per_s=None if method == "leap" else uses / warm,
        channel=channel,
        code=code,
        method=method,
        mean=result.mean,
        stderr=result.stderr,
        **timing,
    )


def measure_nr(backend: Backend, bits: int, batch: int, budget: float) -> Measurement:
    """Decode one round at a rate of 1/3. A trajectory is a word, and `mean` the share accepted."""
    scheme = Nr(bits, [3 * bits], bits_per_symbol=1)
    _, llr = noisy_words(scheme, batch, 10 ** (SNR_DB / 10))
    (_, accepted), timing = _timed(backend, partial(scheme.decode, llr), budget)
    return Measurement(
        *backend,
        versions(),
        "float32",
        bits,
        batch,
        1 / 3,
        batch / timing["seconds"],
        llr.size / timing["seconds"],
        channel="bpsk",
        code="nr",
        mean=accepted.mean(),
        stderr=math.sqrt(accepted.var() / batch + batch**-2),
        **timing,
    )


def ever_leaps(channel: str, bits: int, snr_db: float = SNR_DB, eps: float = EPS) -> bool:
    """If not, the method "leap" runs the same program as the default."""
    model = channel_of(channel)
    level = rule_of(None, model).level(2**bits, eps)
    return bool(model.leaps) and Leaping(model).ever_leaps(10 ** (snr_db / 10), level)


def sweep(
    backends: Sequence[Backend],
    bits: Sequence[int | Code],
    batches: Sequence[int],
    budget: float,
    keep: Callable[[Measurement], object],
    channel: str = "gaussian",
    code: str = "",
) -> None:
    """Hand each measurement to `keep`. Backends take turns, so a part still compares them."""
    cases = [
        (backend, method, size, batch)
        for method, size, batch, backend in product(["screened", "leap"], bits, batches, backends)
        if method != "leap" or (not code and isinstance(size, int) and ever_leaps(channel, size))
    ]

    def one(backend: Backend, method: str, size: Any, batch: int) -> Measurement:
        if code == "nr":
            return measure_nr(backend, size, batch, budget)
        return measure(backend, method, size, batch, budget, channel, code)

    with command_meter("Sweeping"):
        in_parts(lambda case: keep(one(*case)), cases)


def labels(results: Sequence[Measurement]) -> dict[Source, str]:
    """A short name for each machine, backend and method: numbered where a backend occurs twice."""
    sources, names = list(dict.fromkeys(result.source for result in results)), {}
    machines = list(dict.fromkeys(source._replace(method="") for source in sources))
    for source in sources:
        alike = [machine for machine in machines if machine.backend == source.backend]
        number = alike.index(source._replace(method="")) + 1 if len(alike) > 1 else ""
        names[source] = f"{source.backend}{number}" + "-leap" * (source.method == "leap")
    return names


Cases = dict[tuple[int, int], dict[str, Measurement]]  # by bits and batch, and then by label


def _cases(results: Sequence[Measurement], names: dict[Source, str], leaps: bool) -> Cases:
    cases: Cases = {}
    for result in sorted(results, key=lambda result: (result.bits, result.batch)):
        if (result.method == "leap") == leaps:
            name = names[result.source].removesuffix("-leap")
            cases.setdefault((result.bits, result.batch), {})[name] = result
    return cases


def _ratio(top: Measurement | None, bottom: Measurement | None) -> str | None:
    return f"{top.trajectories_per_s / bottom.trajectories_per_s:.2f}" if top and bottom else None


def _show_speeds(cases: Cases, names: Sequence[str], steps: Cases | None = None) -> None:
    """A column for each backend, then its ratio to the first, or with leaps to its `steps`."""
    rows = []
    for (bits, batch), case in cases.items():
        some = next(iter(case.values()))
        row: dict[str, Any] = {"bits": bits, "batch": batch, "rate": some.rate}
        row |= {x: f"{case[x].trajectories_per_s:.2e}" if x in case else None for x in names}
        if steps is None:
            row |= {f"{x}/{names[0]}": _ratio(case.get(x), case.get(names[0])) for x in names[1:]}
        else:
            leaps = ever_leaps(some.channel, bits, some.snr_db, some.eps)
            stepping = steps.get((bits, batch), {}) if leaps else {}
            row |= {f"{x} gain": _ratio(case.get(x), stepping.get(x)) for x in names}
        spreads = [result.spread for result in case.values() if result.spread is not None]
        rows.append(row | {"spread": max(spreads, default=None)})
    print(as_text(rows, {"batch": ",", "rate": ".4f", "spread": ".0%"}, keys=2))


def _agreement(cases: Cases, first: str, other: str) -> str:
    pairs = [(x[first], x[other]) for x in cases.values() if first in x and other in x]
    close = [
        abs(a.mean - b.mean) <= 4 * math.hypot(a.stderr, b.stderr)
        for a, b in pairs
        if a.mean and b.mean and a.stderr and b.stderr  # older files lack them
    ]
    if not close:
        return "but their means were not compared"
    return "and their means agree" if all(close) else "but their means DISAGREE"


def verdict(cases: Cases, first: str, other: str) -> str:
    """Compare two backends at the size nearest to the paper's headline, each at its best batch."""
    sizes = [{bits for (bits, _), case in cases.items() if x in case} for x in (first, other)]
    if not (shared := set.intersection(*sizes)):
        return f"{first} and {other} have no message size in common."
    bits = min(shared, key=lambda size: abs(size - _HEADLINE_BITS))
    slow, fast = (
        max(
            (case[name] for (size, _), case in cases.items() if size == bits and name in case),
            key=lambda result: result.trajectories_per_s,
        )
        for name in (first, other)
    )
    return (
        f"At {bits:,} bits, {other} is {_ratio(fast, slow)} times as fast as {first}, at their "
        f"best batches of {fast.batch:,} and {slow.batch:,}, {_agreement(cases, first, other)}."
    )


def show(results: Sequence[Measurement]) -> None:
    """Tables for each setting, so that only like is compared with like."""
    labelled = labels(results)
    for source, name in labelled.items():
        if source.method != "leap":
            click.echo(f"{name}: {source.hardware}; {source.versions}")
    settings = list(dict.fromkeys(source.setting for source in labelled))
    if len(settings) > 1:
        note("warning: the settings differ, so each has its own table, with no ratio between them")
    for setting in settings:
        alike = [result for result in results if result.source.setting == setting]
        names = list(dict.fromkeys(labelled[x.source].removesuffix("-leap") for x in alike))
        steps, leaps = (_cases(alike, labelled, leaps) for leaps in (False, True))
        if steps:
            click.echo(f"\nTrajectories a second: {setting}")
            _show_speeds(steps, names)
        if leaps:
            click.echo("\nWith leaps, and their gain over single steps")
            _show_speeds(leaps, names, steps)
        verdicts = [verdict(steps, names[0], other) for other in names[1:]]
        click.echo("\n".join(["", *(verdicts or [f"Only {names[0]} was measured."])]))


def draw(results: Sequence[Measurement], path: Path) -> None:
    os.environ["MPLBACKEND"] = "agg"  # a notebook's own may not be installed here
    from matplotlib.figure import Figure

    names, sizes = labels(results), sorted({result.bits for result in results})
    figure = Figure((7, 4.2), layout="constrained")
    ax = figure.add_subplot()
    for (source, name), dashes in zip(names.items(), cycle(["-", "--", ":", "-."])):
        for i, (bits, marker) in enumerate(zip(sizes, cycle("os^Dv"))):
            line = sorted(
                (r.batch, r.trajectories_per_s)
                for r in results
                if (r.source, r.bits) == (source, bits)
            )
            x, y = [batch for batch, _ in line], [speed for _, speed in line]
            ax.loglog(x, y, dashes, color=f"C{i}", marker=marker, label=f"{name}, {bits} bits")
    ax.set(xlabel="Batch (trajectories)", ylabel="Trajectories per second")
    about = (
        f"{name}: {source.hardware}; {source.setting}\n{source.versions}"
        for source, name in names.items()
        if source.method != "leap"
    )
    ax.set_title("\n".join(about), fontsize=8)
    ax.grid(color="0.9", which="both")
    figure.legend(loc="outside right center", fontsize=8)
    save_figure(figure, path, dpi=150)


def save(results: Sequence[Measurement], path: Path) -> None:
    write_whole(path, as_csv([result._asdict() for result in results]).encode())


def load(path: Path) -> list[Measurement]:
    required = [name for name in Measurement._fields if name not in Measurement._field_defaults]
    required.remove("channel_uses_per_s")  # a row of leaps leaves it empty
    try:
        needed = f"the columns {', '.join(required)}"
        optional = dict.fromkeys(("spread", "channel_uses_per_s", "mean", "stderr"), float)
        kinds = Measurement.__annotations__ | optional | {"runs": int}
        rows = read_table(path, kinds, set(required).issubset, needed).rows.values()
    except ValueError as error:
        raise click.UsageError(f"{path} is not a CSV as --csv writes it: {error}") from None
    if not rows:
        raise click.UsageError(f"{path} holds no measurements")
    for row in rows:
        row["backend"] = row["backend"].lower()
        row.setdefault("channel_uses_per_s", None)
        row.setdefault("seconds", row["batch"] / (row["trajectories_per_s"] or math.inf))
    return [Measurement(**row) for row in rows]


@click.command(cls=Command, keeps_all=True, help=__doc__)
@click.option("--quick", is_flag=True, help="A few seconds instead of a minute.")
@click.option("--bits", type=VALUES, help="Message sizes, such as 8,100,1000.")
@click.option("--batch", type=VALUES, help="Batch sizes, such as 1e5,1e7.")
@click.option(
    "--channel", default="gaussian", help="A name, such as bpsk or 16qam. All run at 0 dB."
)
@code_option
@click.option("--csv", type=OUTPUT, help="Save the measurements.")
@click.option("--plot", type=PICTURE, help="Save a picture.")
@overwrite
@click.option("--compare", is_flag=True, help="Measure nothing, and show saved FILES side by side.")
@click.argument("files", type=RUN_FILE, nargs=-1)
def main(
    quick: bool,
    bits: Any,
    batch: Any,
    channel: str,
    code: str | None,
    parity_check: str | None,
    list_size: float | None,
    csv: Path | None,
    plot: Path | None,
    overwrite: bool,  # `Command` has read it
    compare: bool,
    files: tuple[Path, ...],
) -> None:
    tolerate_any_console()
    options: dict[str, Any]
    options, code = {"code": code, "parity_check": parity_check}, code or parity_check
    if code and list_size:
        options, code = options | {"list_size": list_size}, f"{code} --list-size {list_size:g}"
    if compare != bool(files):
        raise click.UsageError("--compare and FILES go together: --compare a.csv b.csv")
    if compare:
        # The file's name tells apart two machines with the same hardware.
        results = [r._replace(hardware=f"{r.hardware} ({f})") for f in files for r in load(f)]
        if csv:
            save(results, csv)
    else:
        sizes, batches = [8, 30, 100, 300, 1000], [10**3, 10**4, 10**5, 10**6]
        if code:  # an explicit code is far slower
            sizes, batches = (
                {"linear": [8, 16], "random": [64], "nr": [128, 1024]}.get(
                    code.lower().split()[0], [30]
                ),
                [10**3, 10**4][: 2 - quick],
            )
        elif quick:
            sizes, batches = [8, 100], [10**4, 10**5]
        bits, batch = sizes if bits is None else bits, batches if batch is None else batch
        try:
            if code == "nr":
                bits = [
                    Nr(each, [3 * each], bits_per_symbol=1).bits
                    for each in checks.axis("bits", bits)[0]
                ]
                if channel not in ("gaussian", "bpsk"):
                    raise ValueError("--code nr times the decoder on BPSK: leave out --channel")
            elif code:
                bits = checks.axis("code", chosen_codes(options | {"bits": bits}))[0]
                rule_of(None, channel_of(channel), bits)
            else:
                bits = [checks.bits(each) for each in checks.axis("bits", bits)[0]]
            batch = [checks.batch(each) for each in checks.axis("batch", batch)[0]]
            model = channel_of(channel)
            if not model.parameter.in_db:
                raise ValueError(
                    f"--channel {channel} has no SNR: sweep one that does, such as bpsk"
                )
        except ValueError as error:
            raise click.UsageError(str(error)) from None
        backends = present_backends()
        if all(backend.name == "cpu" for backend in backends):
            click.echo(missing_gpu_advice() or "No GPU found, so only the CPU runs.")
        results = []

        def keep(result: Measurement) -> None:
            results.append(result)
            if csv:
                save(results, csv)

        try:
            sweep(backends, bits, batch, 0.1 if quick else 1, keep, model.name, code or "")
        except BaseException:
            if results:
                show(results)
            raise
    if plot:
        draw(results, plot)
    show(results)


if __name__ == "__main__":
    with named_as(flags_of(main)):
        main()
