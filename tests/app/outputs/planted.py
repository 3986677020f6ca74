"""Results with planted groups, built with NumPy alone."""

import numpy as np

from mslbm_jax.app.analysis.result import Deviations, Result
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups

AWKWARD_NAMES = (
    "</script><script>document.title = 'broken'</script>",
    "<!--<script>",
    '<img src="x.png"> &amp; "double" \'single\'',
    "__proto__",
    "constructor",
    r"$\notacommand$ $content ${script}",
    "שלום עולם",
    "Très " + "long" * 200,
)


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def choice(value, label):
    x = sorted({max(1, round(value * factor)) for factor in (0.25, 0.5, 0.75, 1, 1.5, 2)})
    y = [0.4 + 0.1 * np.log(k / value) ** 2 for k in x]
    curve = {"x": x, "y": y, "x_label": label, "y_label": "held-out error"}
    return {"value": value, "reason": f"The held-out error is least at this {label}.", "curve": curve}


def planted(n=120, groups=20, rank=8, views=3, *, names=(), directed=False, absent=(), deviations=6):
    """Node i lies near the centre of group i % groups, and groups come in interleaved families."""
    rng = np.random.default_rng(0)
    nodes = (*names, *(f"item {i}" for i in range(len(names), n)))
    view_names = tuple(names[s] if s < len(names) else f"view {s}" for s in range(views))
    labels = np.arange(n) % groups

    def factor():
        families = unit(rng.normal(size=(max(1, round(groups**0.5)), rank)))
        centres = families[np.arange(groups) % len(families)] + 0.7 * unit(rng.normal(size=(groups, rank)))
        rows = unit(unit(centres)[labels] + 0.3 * unit(rng.normal(size=(n, rank))))
        rows[list(absent)] = 0
        means = np.array([rows[group::groups].mean(axis=0) for group in range(groups)])
        return rows.astype(np.float32), means.astype(np.float32)

    rows, means = zip(*(factor() for _ in range(1 + directed)), strict=True)
    degrees = rng.uniform(0.5, 1.5, (views, n)) * rows[0].any(axis=1)
    trust = np.arange(views, 0, -1) / (views * (views + 1) / 2)
    history = 1000 + 400 * 0.6 ** np.minimum(np.arange(50), 11)
    rest = (
        trust[::-1],
        np.ones(views),
        np.ones(views),
        0.5,
        history[-1],
        history,
        12,
        True,
        np.full(views, 9),
        np.zeros(views),
    )
    fit = DirectedFit(*rows, degrees, degrees, *rest) if directed else Fit(*rows, degrees, *rest, 0.0, *rows)
    count = views * deviations
    values = np.linspace(9, 1, count) * (-1) ** np.arange(count)
    found = Deviations(
        np.repeat(np.arange(views), deviations), *np.arange(2 * count).reshape(2, -1) % n, values
    )
    common = {"nodes": n - len(absent), "ignored": False, "threshold": 1.0, "noise": 0.25}
    summary = {
        "version": "0.1.0",
        "seed": 0,
        "options": {"solver": "fast", "rank": None},
        "inputs": [{"file": f"{name}.csv", "sha256": "0" * 64} for name in view_names],
        "nodes": n,
        "rank": choice(rank, "rank"),
        "groups": choice(groups, "number of groups"),
        "views": [
            {"name": name, "trust": share, "weight": weight, "deviations": 10 * deviations, **common}
            for name, share, weight in zip(view_names, trust, fit.weights, strict=True)
        ],
        "pooling": 0.5,
        "objective": history[-1],
        "steps": 12,
        "converged": True,
        "scores": {"AUC": 0.875},
        "notes": ["The groups were planted.", *names],
    }
    by_view = np.where(degrees > 0, labels, -1)
    by_view[-1, 1::10] = (labels[1::10] + 1) % groups
    doubts = {"confidence": rng.uniform(0.3, 1, n), "runner_up": (labels + 1) % groups}
    doubts |= {"disagreement": rng.uniform(0, 0.5, n), "view_labels": by_view}
    doubts |= {"membership": np.where(np.arange(n) % 2, 0.5, 1.0), "stability": np.linspace(1, 0.6, groups)}
    grouping = Groups(labels, np.hstack(means), means[0] @ means[-1].T)
    return Result(nodes, view_names, fit, grouping, found, summary, **doubts)
