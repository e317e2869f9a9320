"""Time every `vlsf` command in the README, cold and cached, beside the import of JAX.

Takes about five minutes. Give patterns, such as `verify`, to run only the commands that match.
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
NOT_IN_THE_README = ["curve --rule posterior", "schedule --bits 64 --snr-db 5 --eps 1e-12"]
# By a pattern for the whole command. A bare number is a ratio to the import.
TARGETS = {
    "curve": "cold <= 15 s, cached <= 1.7",
    "curve --rule posterior": "cached <= 15",
    "(curve --exact|harq) .*": "cold <= 1.5",
    "verify .*|schedule .*1e-9": "cold <= 7, cached <= 3.5",
    "schedule .*1e-12": "cold <= 60 s",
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
    return seconds(
        lambda: subprocess.run(command, env=env, cwd=folder, check=True, capture_output=True)
    )


def main() -> None:
    print(f"{cpu_name()}; {versions()}")
    header("`vlsf`", "Cold, s", "Over the import", "Cached, s", "Over the import", "Target")
    for command in readme_commands() + NOT_IN_THE_README:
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
        line(
            f"`{command}`",
            *(f"{x:.1f}" for time in (cold, min(cached)) for x in (time, time / unit)),
            next((aim for pattern, aim in TARGETS.items() if re.fullmatch(pattern, command)), ""),
        )


if __name__ == "__main__":
    main()
