"""Sweep message size and batch size on every backend present, and compare CPU with GPU."""

import csv
import os
from collections.abc import Sequence
from functools import partial
from itertools import cycle, product
from pathlib import Path
from typing import Any, NamedTuple

import click
import jax
from measure import cpu_name, seconds, versions

from vlsf_jax import checks, registry, simulate
from vlsf_jax.cli.code_option import chosen_codes, code_option
from vlsf_jax.cli.options import OUTPUT, PICTURE, RUN_FILE, VALUES
from vlsf_jax.cli.output import print_table, progress, tolerate_any_console
from vlsf_jax.cli.spreadsheet import read_rows
from vlsf_jax.codes.code import Code
from vlsf_jax.engine.devices import missing_gpu_advice
from vlsf_jax.meter import in_parts
from vlsf_jax.numerics.runtime import precision

SNR, EPS = 1.0, 1e-3


class Backend(NamedTuple):
    name: str  # to jax.default_device, a platform's name means all its devices
    hardware: str


class Measurement(NamedTuple):
    backend: str
    hardware: str
    versions: str
    precision: str
    bits: int
    batch: int
    rate: float
    trajectories_per_s: float
    channel_uses_per_s: float
    compile_s: float
    channel: str = "gaussian"  # a file without this column is of the real Gaussian channel
    code: str = ""  # as --code names it, if it is not a random one

    @property
    def source(self) -> tuple[str, ...]:
        return (
            self.backend,
            self.hardware,
            self.precision,
            self.versions,
            " ".join(filter(None, (self.channel, self.code))),
        )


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
    backend: Backend, size: int | Code, batch: int, budget: float, channel: str, code: str
) -> Measurement:
    """The best of as many warm runs as fit in `budget` seconds, and at least one."""
    bits, M = (size.bits, size) if isinstance(size, Code) else (size, 2**size)
    work, results = partial(simulate, 0, batch, M, SNR, EPS, channel=channel, progress=False), []
    with jax.default_device(backend.name):
        before, first = compilations(), seconds(lambda: results.append(work()))
        compiled = compilations() > before
        times = [seconds(work)]
        while sum(times) < budget:
            times.append(seconds(work))
    warm, uses = min(times), int(results[0].tau.sum(dtype="int64"))
    compile_s = max(first - warm, 0) if compiled else 0.0
    figures = results[0].rate, batch / warm, uses / warm, compile_s
    return Measurement(*backend, versions(), precision(), bits, batch, *figures, channel, code)


def sweep(
    backends: Sequence[Backend],
    bits: Sequence[int | Code],
    batches: Sequence[int],
    budget: float,
    channel: str = "gaussian",
    code: str = "",
) -> list[Measurement]:
    cases = list(product(backends, bits, batches))
    with progress("Sweeping"):
        return in_parts(lambda case: measure(*case, budget, channel, code), cases)


def labels(results: Sequence[Measurement]) -> dict[tuple[str, ...], str]:
    """A short name for each machine and backend: numbered where a backend occurs twice."""
    sources = list(dict.fromkeys(result.source for result in results))
    names = [source[0] for source in sources]
    return {
        source: name if names.count(name) == 1 else f"{name}{names[: i + 1].count(name)}"
        for i, (source, name) in enumerate(zip(sources, names, strict=True))
    }


def show(results: Sequence[Measurement]) -> None:
    """One line per case with the backends side by side, each as a ratio to the first."""
    names = labels(results)
    for source, name in names.items():
        print(f"{name}: {'; '.join(source[1:])}")
    cases: dict[tuple[int, int], dict[str, Measurement]] = {}
    for result in results:
        cases.setdefault((result.bits, result.batch), {})[names[result.source]] = result
    first, *others = names.values()
    rows = []
    for (bits, batch), case in sorted(cases.items()):
        row: dict[str, Any] = {"bits": bits, "batch": batch, "rate": next(iter(case.values())).rate}
        for name in names.values():
            found = case.get(name)
            row[f"{name} traj/s"] = f"{found.trajectories_per_s:.2e}" if found else "-"
            row[f"{name} uses/s"] = f"{found.channel_uses_per_s:.2e}" if found else "-"
            row[f"{name} compile s"] = f"{found.compile_s:.2f}" if found else "-"
        for name in others:
            speeds = [case[each].channel_uses_per_s for each in (name, first) if each in case]
            row[f"{name}/{first}"] = f"{speeds[0] / speeds[1]:.2f}" if len(speeds) == 2 else "-"
        rows.append(row)
    print_table(rows, {"batch": ",", "rate": ".4f"}, keys=2)


def draw(results: Sequence[Measurement], path: Path) -> None:
    os.environ["MPLBACKEND"] = "agg"  # a notebook's own may not be installed here
    from matplotlib.figure import Figure

    names, sizes = labels(results), sorted({result.bits for result in results})
    figure = Figure((7, 4.2), layout="constrained")
    ax = figure.add_subplot()
    for (source, name), dashes in zip(names.items(), cycle(["-", "--", ":", "-."])):
        for i, (bits, marker) in enumerate(zip(sizes, cycle("os^Dv"))):
            line = sorted(r for r in results if r.source == source and r.bits == bits)
            x, y = [r.batch for r in line], [r.channel_uses_per_s for r in line]
            ax.loglog(x, y, dashes, color=f"C{i}", marker=marker, label=f"{name}, {bits} bits")
    ax.set(xlabel="Batch (trajectories)", ylabel="Channel uses per second")
    about = (
        f"{name}: {'; '.join((*source[1:3], source[4]))}\n{source[3]}"
        for source, name in names.items()
    )
    ax.set_title("\n".join(about), fontsize=8)
    ax.grid(color="0.9", which="both")
    figure.legend(loc="outside right center", fontsize=8)
    figure.savefig(path, dpi=150)


def save(results: Sequence[Measurement], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([Measurement._fields, *results])


def load(path: Path) -> list[Measurement]:
    required = [name for name in Measurement._fields if name not in Measurement._field_defaults]
    try:
        needed = f"the columns {', '.join(required)}"
        rows = read_rows(path, Measurement.__annotations__, set(required).issubset, needed).values()
    except ValueError as error:
        raise click.UsageError(f"{path} is not a CSV as --csv writes it: {error}") from None
    if not rows:
        raise click.UsageError(f"{path} holds no measurements")
    return [Measurement(**row | {"backend": row["backend"].lower()}) for row in rows]


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="A few seconds instead of a minute.")
@click.option("--bits", type=VALUES, help="Message sizes, such as 8,100,1000.")
@click.option("--batch", type=VALUES, help="Batch sizes, such as 1e5,1e7.")
@click.option(
    "--channel", default="gaussian", help="A name, such as bpsk or 16qam. All run at 0 dB."
)
@code_option
@click.option("--csv", "csv_path", type=OUTPUT, help="Save the measurements.")
@click.option("--plot", type=PICTURE, help="Save a picture.")
@click.option("--compare", is_flag=True, help="Measure nothing, and show saved FILES side by side.")
@click.argument("files", type=RUN_FILE, nargs=-1)
def main(
    quick: bool,
    bits: Any,
    batch: Any,
    channel: str,
    code: str | None,
    csv_path: Path | None,
    plot: Path | None,
    compare: bool,
    files: tuple[Path, ...],
) -> None:
    tolerate_any_console()
    if compare != bool(files):
        raise click.UsageError("--compare and FILES go together: --compare a.csv b.csv")
    if compare:
        # The file's name tells apart two machines with the same hardware.
        results = [r._replace(hardware=f"{r.hardware} ({f})") for f in files for r in load(f)]
    else:
        sizes, batches = [8, 30, 100, 300, 1000], [10**3, 10**4, 10**5, 10**6]
        if code:  # a real code is far slower
            sizes, batches = (
                [8, 16] if code.lower() == "linear" else [30],
                [10**3, 10**4][: 2 - quick],
            )
        elif quick:
            sizes, batches = [8, 100], [10**4, 10**5]
        bits, batch = sizes if bits is None else bits, batches if batch is None else batch
        try:
            if code:
                bits = checks.axis("code", chosen_codes({"code": code, "bits": bits}))[0]
                registry.real_codes(bits, None, registry.channel(channel))
            else:
                bits = [checks.bits(each) for each in checks.axis("bits", bits)[0]]
            batch = [checks.batch(each) for each in checks.axis("batch", batch)[0]]
            model = registry.channel(channel)
            if not model.parameter.in_db:
                raise ValueError(
                    f"--channel {channel} has no SNR: sweep one that does, such as bpsk"
                )
        except ValueError as error:
            raise click.UsageError(str(error)) from None
        backends = present_backends()
        if all(backend.name == "cpu" for backend in backends):
            print(missing_gpu_advice() or "No GPU found, so only the CPU runs.")
        results = sweep(backends, bits, batch, 0.1 if quick else 2, model.name, code or "")
    show(results)
    if csv_path:
        save(results, csv_path)
    if plot:
        draw(results, plot)


if __name__ == "__main__":
    main()
