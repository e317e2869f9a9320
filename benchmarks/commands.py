"""Time the README's `vlsf` commands and some slow ones, cold and cached, beside importing JAX.

Takes about eight minutes. Give patterns, such as `verify`, to run only the commands that match.
"""

import os
import re
import shlex
import statistics
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import cpu_name, seconds, versions
from tables import header, line

README = Path(__file__).parent.parent / "README.md"
DEADLINE = "solve --deadline 400 --frame 40 --bits 256 --eps 1e-5 --channel qpsk"
BLOCKS = "--bits 256 --eps 1e-5 --channel qpsk --fading rayleigh --block 96 --antennas 2"
# Commands that are slow in a way of their own, with their targets. A bare number is a ratio to the
# import.
LONG_WAITS = {
    "curve --rule posterior": "cold <= 15",
    "schedule --bits 64 --snr-db 5 --eps 1e-12": "cold <= 60 s",
    "schedule --channel bpsk --bits 64 --snr-db 2 --max-feedbacks 5 --feedback-cost 0 "
    "--rule posterior": "cold <= 15",
    "solve --bits 256 --length 400 --eps 1e-5 --channel qpsk --fading rayleigh --block 40 "
    "--pilots 4": "cold <= 8",
    "schedule --bits 32 --snr-db -24 --eps 1e-4 --feedback-cost 200 --max-feedbacks 4 "
    "--rule threshold --channel bpsk": "cold <= 8",
    "solve --length 200 --channel bpsk --snr-db -40": "cold <= 2",
    f"{DEADLINE} --fading rayleigh --antennas 1 --block 40 --pilots 4": "cold <= 10",
    f"{DEADLINE} --fading rician --k-factor-db 10 --antennas 4 --block 40 --pilots 4": "cold <= 10",
    f"{DEADLINE} --fading quasi-static --antennas 2": "cold <= 10",
    "measure --times 20:20:100 --bits 32 --snr-db 7": "cold <= 1",
    "measure --times 65,75,86,108,129 --bits 64 --eps 1e-2 --channel qpsk --fading quasi-static "
    "--snr-db 20,30": "cold <= 5",
    f"solve --deadline 384 --frame 96 {BLOCKS} --pilots 8 --plot air.png": "cold <= 10",
    "solve --deadline 40000 --frame 4000 --bits 25600 --channel qpsk --eps 1e-5": "cold <= 5",
    f"harq --times best --rounds 4 --snr-db 8 {BLOCKS}": "cold <= 10",
    f"harq --times best --rounds 4 --snr-db 8 {BLOCKS} --pilots 8": "cold <= 10",
    "curve --exact --channel bpsk --bits 8 --snr-db -28.9": "",
}
# For the README's commands, by a pattern for the whole of one.
TARGETS = {
    "curve": "cold <= 15 s, cached <= 1.7",
    "(curve --exact|harq) .*": "cold <= 1.5",
    "verify .*|schedule .*1e-9": "cold <= 7, cached <= 3.5",
}
REPEATS = 2  # of a cached run, whose best counts


def readme_commands() -> list[str]:
    shell = "".join(re.findall(r"```sh\n(.*?)```", README.read_text("utf-8"), re.S))
    return [found.strip() for found in re.findall(r"\bvlsf ([^#\n]*)", shell)]


def timed(folder: str, *arguments: str) -> float:
    env = {**os.environ, "JAX_PLATFORMS": "cpu", "VLSF_CACHE": folder}
    for name in ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"):  # as after an install
        env.pop(name, None)
    command = [sys.executable, *arguments]

    def work() -> None:
        done = subprocess.run(command, env=env, cwd=folder, capture_output=True, text=True)
        if done.returncode and "unreachable" not in done.stderr:  # which is an answer too
            raise RuntimeError(done.stderr)

    return seconds(work)


def main() -> None:
    print(f"{cpu_name()}; {versions()}")
    header("`vlsf`", "Cold, s", "Over the import", "Cached, s", "Over the import", "Target")
    for command in [*readme_commands(), *LONG_WAITS]:
        if not re.search("|".join(sys.argv[1:]), command):
            continue
        with TemporaryDirectory() as folder:
            # In turns, so that a noisy spell hits the import too.
            runs = [
                (
                    timed(folder, "-c", "import jax.numpy"),
                    timed(folder, "-m", "vlsf_jax", *shlex.split(command)),
                )
                for _ in range(1 + REPEATS)
            ]
        imports, (cold, *cached) = zip(*runs, strict=True)
        unit = statistics.median(imports)
        aims = (aim for pattern, aim in TARGETS.items() if re.fullmatch(pattern, command))
        line(
            f"`{command}`",
            *(f"{x:.1f}" for time in (cold, min(cached)) for x in (time, time / unit)),
            LONG_WAITS.get(command, next(aims, "")),
        )


if __name__ == "__main__":
    main()
