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
STEPS = 12


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def planted_rows(rng, labels, groups, rank, absent):
    """Unit rows near the centres of their groups, which come in interleaved families."""
    families = unit(rng.normal(size=(max(1, round(groups**0.5)), rank)))
    centres = families[np.arange(groups) % len(families)] + 0.7 * unit(rng.normal(size=(groups, rank)))
    rows = unit(unit(centres)[labels] + 0.3 * unit(rng.normal(size=(len(labels), rank))))
    rows[list(absent)] = 0
    return rows.astype(np.float32)


def group_means(rows, groups):
    """A group without members has a mean of zero."""
    members = [rows[group::groups] for group in range(groups)]
    return np.array([own.mean(axis=0) if len(own) else np.zeros_like(rows[0]) for own in members])


def planted_fit(factors, degrees, weights):
    views = len(degrees)
    history = 1000 + 400 * 0.6 ** np.minimum(np.arange(50), STEPS - 1)
    shared = {
        "weights": weights,
        "thresholds": np.ones(views),
        "noise": np.ones(views),
        "pooling": 0.5,
        "objective": history[-1],
        "history": history,
        "steps": STEPS,
        "converged": True,
        "agreement": np.full(views, 9),
        "balance": np.zeros(views),
    }
    if len(factors) == 2:
        sources, targets = factors
        return DirectedFit(sources=sources, targets=targets, sending=degrees, receiving=degrees, **shared)
    (embedding,) = factors
    return Fit(
        embedding=embedding,
        degrees=degrees,
        filtering=0.0,
        unfiltered=embedding,
        filter=np.eye(embedding.shape[1], dtype=np.float32),
        node_weights=np.ones_like(degrees),
        energy=np.ones(views),
        shrinkage=np.zeros(views),
        **shared,
    )


def decision(value, label):
    x = sorted({max(1, round(value * factor)) for factor in (0.25, 0.5, 0.75, 1, 1.5, 2)})
    y = [0.4 + 0.1 * np.log(k / value) ** 2 for k in x]
    return {
        "value": value,
        "reason": f"The held-out error is least at this {label}.",
        "curve": {"x": x, "y": y, "x_label": label, "y_label": "held-out error"},
        "others": [],
    }


def planted(n=120, groups=20, rank=8, views=3, *, names=(), directed=False, absent=(), deviations=6):
    """Node i is in group i % groups. The first nodes and views take the `names`, and so do the notes."""
    rng = np.random.default_rng(0)
    nodes = (*names, *(f"item {i}" for i in range(len(names), n)))
    view_names = tuple(names[s] if s < len(names) else f"view {s}" for s in range(views))
    labels = np.arange(n) % groups

    factors = [planted_rows(rng, labels, groups, rank, absent) for _ in range(2 if directed else 1)]
    means = [group_means(rows, groups) for rows in factors]
    degrees = rng.uniform(0.5, 1.5, (views, n)) * factors[0].any(axis=1)
    trust = np.arange(views, 0, -1) / (views * (views + 1) / 2)
    fit = planted_fit(factors, degrees, weights=trust[::-1])

    view_labels = np.where(degrees > 0, labels, -1)
    view_labels[-1, 1::10] = (labels[1::10] + 1) % groups

    listed = views * deviations
    values = np.linspace(9, 1, listed) * (-1) ** np.arange(listed)
    first, second = np.arange(2 * listed).reshape(2, -1) % n

    summary = {
        "version": "0.4.0",
        "seed": 0,
        "options": {"rank": None, "groups": None, "counts": False, "directed": directed, "solver": "fast"},
        "inputs": [{"file": f"{name}.csv", "sha256": "0" * 64} for name in view_names],
        "nodes": n,
        "rank": decision(rank, "rank"),
        "groups": decision(groups, "number of groups"),
        "views": [
            {
                "name": name,
                "nodes": n - len(absent),
                "trust": float(share),
                "ignored": False,
                "weight": float(weight),
                "threshold": 1.0,
                "noise": 0.25,
                "deviations": 10 * deviations,
            }
            for name, share, weight in zip(view_names, trust, fit.weights, strict=True)
        ],
        "pooling": 0.5,
        "filtering": 0.0,
        "objective": float(fit.objective),
        "steps": STEPS,
        "converged": True,
        "scores": {"AUC": 0.875},
        "notes": ["The groups were planted.", *names],
        "tuning_pairs": [],
        "links": [],
        "pseudocounts": [0.0] * views,
    }
    return Result(
        nodes=nodes,
        views=view_names,
        fit=fit,
        groups=Groups(labels=labels, centres=np.hstack(means), correlation=means[0] @ means[-1].T),
        deviations=Deviations(np.repeat(np.arange(views), deviations), first, second, values),
        summary=summary,
        confidence=rng.uniform(0.3, 1, n),
        membership=np.where(np.arange(n) % 2, 0.5, 1.0),
        stability=np.linspace(1, 0.6, groups),
        runner_up=(labels + 1) % groups,
        deviation_evidence=4 * np.abs(values),
        deviation_alone=np.ones(listed, bool),
        deviation_entries=np.tile(values + 1, (views, 1)),
        deviation_counts=np.full(listed, np.nan),
        disagreement=rng.uniform(0, 0.5, n),
        view_labels=view_labels,
    )
