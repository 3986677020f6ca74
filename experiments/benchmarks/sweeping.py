"""A sweep in a new process: ``python -m experiments.benchmarks.sweeping CHECKOUT``."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

FIRST, FURTHER = 6, 60
# A further run is timed between the ends of runs in one sweep, so that no compilation has to be subtracted.
_SCRIPT = """
import json, sys, time
started = time.perf_counter()
import jax, mslbm_jax as ms
n, rank, groups, first, further = map(int, sys.argv[1:])

def trial(key, signal):
    truth = ms.simulate(key, 1, signal, groups, n=n, rank=rank)
    return ms.metrics.mce(ms.cluster(ms.fit(truth.views, rank), groups).labels, truth.labels)

errors = ms.sweep(trial, {"signal": [1.0, 2.0]}, first // 2, progress=False).values["value"]
whole, cpu, ends = time.perf_counter() - started, time.process_time(), []
ms.sweep(trial, {"signal": [1.2, 1.8]}, first // 2, progress=False)
second = time.perf_counter() - started - whole

def stamped(key, signal):
    error = trial(key, signal)
    def stamp(error):
        ends.append(time.perf_counter())
        return error
    return jax.pure_callback(stamp, error, error, vmap_method="sequential")

ms.sweep(stamped, {"signal": [1.0, 2.0]}, (further + 4) // 2, progress=False)
print(json.dumps([whole, cpu, second, (ends[-1] - ends[3]) / (len(ends) - 4), float(errors.mean())]))
"""


def time_sweep(checkout: Path, quick: bool = False) -> dict[str, float]:
    """Simulate, fit, cluster and score at n = 500: six cold runs, six more, and each further one."""
    sizes = (120, 4, 6, 2, 4) if quick else (500, 25, 50, FIRST, FURTHER)
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, "-c", _SCRIPT, *map(str, sizes)],
            cwd=folder,
            env=environment | {"PYTHONPATH": str(checkout.resolve())},
            capture_output=True,
            text=True,
        )
    if done.returncode:
        raise RuntimeError(f"the sweep failed in {checkout}:\n{done.stderr}")
    return dict(
        zip(
            ["six runs, s", "six runs, CPU s", "a second sweep, s", "each further run, s", "MCE"],
            json.loads(done.stdout),
            strict=True,
        )
    )


if __name__ == "__main__":
    for each in sys.argv[1:] or ["."]:
        print(each, time_sweep(Path(each)))
