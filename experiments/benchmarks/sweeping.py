"""A sweep in a new process: ``python -m experiments.benchmarks.sweeping CHECKOUT``."""

import json
import sys
import tempfile
from pathlib import Path

from experiments.benchmarks.processes import SCRIPTS, run_python
from experiments.benchmarks.timing import Measures, Setup, against_release

SIZES = {"n": 500, "rank": 25, "groups": 50, "first": 6, "further": 60}
QUICK_SIZES = {"n": 120, "rank": 4, "groups": 6, "first": 2, "further": 4}


def time_sweep(checkout: Path, quick: bool = False) -> Measures:
    """Simulate, fit, cluster and score at n = 500: six cold runs, six more, and each further one."""
    sizes = QUICK_SIZES if quick else SIZES
    flags = [f"--{name}={size}" for name, size in sizes.items()]
    with tempfile.TemporaryDirectory() as folder:
        output = run_python(Path(folder), SCRIPTS / "time_sweep.py", *flags, PYTHONPATH=checkout.resolve())
    return json.loads(output)


def sweep(setup: Setup) -> Measures:
    """`time_sweep` for each checkout."""
    return against_release({name: time_sweep(path, setup.quick) for name, path in setup.checkouts.items()})


if __name__ == "__main__":
    for argument in sys.argv[1:] or ["."]:
        print(argument, time_sweep(Path(argument)))
