"""Print the median time of graspologic's MASE on ``views.npy``, and save its points as ``points.npy``.

Its one argument is the rank. It runs in an interpreter that has graspologic, and not the package.
"""

import sys
import time

import numpy as np
from graspologic.embed import MultipleASE

REPEATS = 9


def main() -> None:
    rank = int(sys.argv[1])
    views = list(np.load("views.npy").astype(float))
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        points = MultipleASE(n_components=rank, scaled=False).fit(views).latent_left_
        times.append(time.perf_counter() - start)
    print(np.median(times))
    np.save("points.npy", points)


if __name__ == "__main__":
    main()
