"""Views that do not agree: which of them to keep, and what to tell the user."""

from collections.abc import Callable, Sequence
from itertools import compress

import jax
import numpy as np
from scipy.sparse.csgraph import connected_components

from mslbm_jax.defaults.statistics import CHANCE
from mslbm_jax.defaults.weights import assess
from mslbm_jax.views.views import Views

_MOST_SETS = 8  # each takes a fit. More are many weak views, which only together show anything.
WEAK = "The views agree no more than by chance, and none shows distinct groups on its own."


def choose_views(
    views: Views, names: Sequence[str], clarity: Callable[[np.ndarray], tuple[bool, float]]
) -> tuple[np.ndarray, list[str]]:
    """The views to fit, (m,), and a note on each set of views that is left out or unrelated.

    Views that agree form a set. If sets are opposed, or none agrees with another, each is fitted alone.
    ``clarity(views)`` says whether those show distinct groups, and their best score.
    """
    wanted = np.ones(views.shape[0], bool)
    (scores, shares, _), views = jax.device_get((assess(views, wanted), views._replace(entries=None)))
    pairs, present = views.correlation / views.chance, views.present
    count, sets = connected_components(pairs > CHANCE)
    members = [each for each in sets == np.arange(count)[:, None] if present[each].any()]
    opposed = pairs[np.ix_(shares > 0, present.any(1))].min() < -CHANCE
    # Views that share twice as many edges as by chance correlate by their density.
    # In very sparse ones, that is lost in noise.
    unrelated = scores.max() < CHANCE < np.max(views.edges / np.maximum(views.pairs, 1)) / views.chance
    if not 1 < len(members) <= _MOST_SETS or not (opposed or unrelated):
        return wanted, []

    def named(chosen: np.ndarray) -> str:
        return ", ".join(compress(names, chosen))

    clear = [clarity(each) for each in members]
    (found, top), best, notes = max(clear), members[clear.index(max(clear))], []
    for own, (distinct, score) in zip(members, clear, strict=True):
        # A view of other nodes cannot be expected to agree, and those nodes have nothing else.
        if own is best or 2 * (present[own].any(0) & present[best].any(0)).sum() < present[own].any(0).sum():
            continue
        if pairs[np.ix_(own, best)].mean() < -CHANCE / 2:
            cause = f"agrees with {named(best)} less than by chance, as a layer of dislikes would"
        elif not distinct and (found or score < top / 2):
            cause = f"is unrelated to {named(best)}, and shows no distinct groups on its own"
        else:
            blend = (
                f"{named(own)} and {named(best)} each show groups, but unrelated ones. Fit them separately."
            )
            notes.append(blend if found else WEAK)
            continue
        wanted &= ~own
        notes += [f"The view {name} was ignored, with weight 0: it {cause}." for name in compress(names, own)]
    return wanted, [*dict.fromkeys(notes)]
