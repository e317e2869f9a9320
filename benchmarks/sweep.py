"""Sweep message size, batch size and method on every backend present, and compare CPU with GPU."""

import math
import os
from collections.abc import Sequence
from functools import partial
from itertools import cycle, product
from pathlib import Path
from typing import Any, NamedTuple

import click
import jax
from measure import cpu_name, seconds, versions

from vlsf_jax import simulate
from vlsf_jax.channels.lookup import channel_of
from vlsf_jax.cli.code_option import chosen_codes, code_option
from vlsf_jax.cli.options import OUTPUT, PICTURE, RUN_FILE, VALUES, Command, flags_of, overwrite
from vlsf_jax.cli.output import print_table, save_figure, tolerate_any_console
from vlsf_jax.codes.code import Code
from vlsf_jax.engine.devices import missing_gpu_advice
from vlsf_jax.reading.tables import read_table
from vlsf_jax.rules.lookup import rule_of
from vlsf_jax.support import checks
from vlsf_jax.support.files import as_csv, write_whole
from vlsf_jax.support.meter import command_meter, in_parts
from vlsf_jax.support.naming import named_as
from vlsf_jax.support.runtime import precision
from vlsf_jax.support.text import note

SNR_DB, EPS = 0.0, 1e-3
_SHOWN = {
    "s": ("seconds", ".3g"),
    "spread": ("spread", ".0%"),
    "traj/s": ("trajectories_per_s", ".2e"),
    "uses/s": ("channel_uses_per_s", ".2e"),
    "compile s": ("compile_s", ".2f"),
}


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


def measure(
    backend: Backend,
    method: str,
    size: int | Code,
    batch: int,
    budget: float,
    channel: str,
    code: str,
) -> Measurement:
    """The best of as many warm runs as fit in `budget` seconds, and at least two."""
    bits, M = (size.bits, size) if isinstance(size, Code) else (size, 2**size)
    options: dict[str, Any] = {"channel": channel, "method": method, "progress": False}
    work, results = partial(simulate, 0, batch, M, 10 ** (SNR_DB / 10), EPS, **options), []
    with jax.default_device(backend.name):
        before, first = compilations(), seconds(lambda: results.append(work()))
        compiled = compilations() > before
        times = [seconds(work), seconds(work)]
        while sum(times) < budget:
            times.append(seconds(work))
    warm, uses = min(times), int(results[0].tau.sum(dtype="int64"))
    compile_s = max(first - warm, 0) if compiled else 0.0
    return Measurement(
        *backend,
        versions(),
        precision(),
        bits,
        batch,
        results[0].rate,
        trajectories_per_s=batch / warm,
        channel_uses_per_s=None if method == "leap" else uses / warm,
        compile_s=compile_s,
        channel=channel,
        code=code,
        seconds=warm,
        spread=max(times) / warm - 1,
        runs=len(times),
        method=method,
    )


def sweep(
    backends: Sequence[Backend],
    bits: Sequence[int | Code],
    batches: Sequence[int],
    budget: float,
    channel: str = "gaussian",
    code: str = "",
) -> list[Measurement]:
    methods = ["screened", "leap"] if channel_of(channel).leaps and not code else ["screened"]
    cases = list(product(backends, methods, bits, batches))
    with command_meter("Sweeping"):
        return in_parts(lambda case: measure(*case, budget, channel, code), cases)


def labels(results: Sequence[Measurement]) -> dict[Source, str]:
    """A short name for each machine, backend and method: numbered where a backend occurs twice."""
    sources, names = list(dict.fromkeys(result.source for result in results)), {}
    machines = list(dict.fromkeys(source._replace(method="") for source in sources))
    for source in sources:
        alike = [machine for machine in machines if machine.backend == source.backend]
        number = alike.index(source._replace(method="")) + 1 if len(alike) > 1 else ""
        names[source] = f"{source.backend}{number}" + "-leap" * (source.method == "leap")
    return names


def _show_setting(results: Sequence[Measurement], labelled: dict[Source, str]) -> None:
    """One line per case with the backends side by side, each as a ratio to the first."""
    cases: dict[tuple[int, int], dict[str, Measurement]] = {}
    for result in results:
        cases.setdefault((result.bits, result.batch), {})[labelled[result.source]] = result
    names = list(labelled.values())
    (first, *others), rows = names, []
    for (bits, batch), case in sorted(cases.items()):
        row: dict[str, Any] = {"bits": bits, "batch": batch, "rate": next(iter(case.values())).rate}
        for name in names:
            for heading, (field, style) in _SHOWN.items():
                value = getattr(case.get(name), field, None)
                if name.endswith("-leap") and field == "channel_uses_per_s":
                    continue
                row[f"{name} {heading}"] = None if value is None else format(value, style)
        for name in others:
            speeds = [case[each].trajectories_per_s for each in (name, first) if each in case]
            row[f"{name}/{first}"] = f"{speeds[0] / speeds[1]:.2f}" if len(speeds) == 2 else None
        rows.append(row)
    print_table(rows, {"batch": ",", "rate": ".4f"}, keys=2)


def show(results: Sequence[Measurement]) -> None:
    """A table for each setting, so that only like is compared with like."""
    names = labels(results)
    for source, name in names.items():
        if source.method != "leap":
            print(f"{name}: {source.hardware}; {source.versions}")
    settings = list(dict.fromkeys(source.setting for source in names))
    if len(settings) > 1:
        note("warning: the settings differ, so each has its own table, with no ratio between them")
    for setting in settings:
        print(f"\n{setting}")
        alike = [result for result in results if result.source.setting == setting]
        _show_setting(alike, {x: name for x, name in names.items() if x.setting == setting})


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
        kinds = Measurement.__annotations__ | {
            "spread": float,
            "runs": int,
            "channel_uses_per_s": float,
        }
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
    else:
        sizes, batches = [8, 30, 100, 300, 1000], [10**3, 10**4, 10**5, 10**6]
        if code:  # an explicit code is far slower
            sizes, batches = (
                {"linear": [8, 16], "random": [64]}.get(code.lower().split()[0], [30]),
                [10**3, 10**4][: 2 - quick],
            )
        elif quick:
            sizes, batches = [8, 100], [10**4, 10**5]
        bits, batch = sizes if bits is None else bits, batches if batch is None else batch
        try:
            if code:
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
            print(missing_gpu_advice() or "No GPU found, so only the CPU runs.")
        results = sweep(backends, bits, batch, 0.1 if quick else 1, model.name, code or "")
    show(results)
    if csv:
        save(results, csv)
    if plot:
        draw(results, plot)


if __name__ == "__main__":
    with named_as(flags_of(main)):
        main()
