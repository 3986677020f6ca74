"""Time three sweeps in a new process, the first with the imports, and print JSON.

It must also run with an earlier release, so it imports only the package's public names.
"""

import argparse
import json
import time

WARM_UP_RUNS = 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "n", "rank", "groups":
        parser.add_argument(f"--{name}", type=int, required=True)
    parser.add_argument("--first", type=int, required=True, help="the runs in each of the first two sweeps")
    parser.add_argument("--further", type=int, required=True, help="the runs that are timed one by one")
    sizes = parser.parse_args()

    started = time.perf_counter()
    import jax

    import mslbm_jax as ms

    def trial(key: jax.Array, signal: float) -> jax.Array:
        truth = ms.simulate(key, 1, signal, sizes.groups, n=sizes.n, rank=sizes.rank)
        groups = ms.cluster(ms.fit(truth.views, sizes.rank), sizes.groups)
        return jax.numpy.asarray(ms.metrics.mce(groups.labels, truth.labels))

    first = ms.sweep(trial, {"signal": [1.0, 2.0]}, sizes.first // 2, progress=False)
    first_ended = time.perf_counter()
    cpu_seconds = time.process_time()
    ms.sweep(trial, {"signal": [1.2, 1.8]}, sizes.first // 2, progress=False)
    second_ended = time.perf_counter()

    # A further run is timed between the ends of runs in one sweep, so no compilation has to be subtracted.
    ends = []

    def note_the_time(error: jax.Array) -> jax.Array:
        ends.append(time.perf_counter())
        return error

    def timed_trial(key: jax.Array, signal: float) -> jax.Array:
        error = trial(key, signal)
        return jax.pure_callback(note_the_time, error, error, vmap_method="sequential")

    ms.sweep(timed_trial, {"signal": [1.0, 2.0]}, (WARM_UP_RUNS + sizes.further) // 2, progress=False)
    warmed_up = ends[WARM_UP_RUNS - 1]
    rows = {
        "six runs, s": first_ended - started,
        "six runs, CPU s": cpu_seconds,
        "a second sweep, s": second_ended - first_ended,
        "each further run, s": (ends[-1] - warmed_up) / (len(ends) - WARM_UP_RUNS),
        "MCE": float(first.values["value"].mean()),
    }
    print(json.dumps(rows))


if __name__ == "__main__":
    main()
