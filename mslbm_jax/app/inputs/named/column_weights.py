"""How much each variable of a table counts: fully if the others predict it, and little if they do not.

The measure is a variable's correlation with its own mean over each sample's nearest neighbours, where those
come from the other variables. The weight stops rising soon after chance, since a variable that only repeats
the others is predicted best, and deserves no more for that.
"""

import numpy as np

_ROUNDS = 4  # The neighbours of each round come from the weights of the last.
_MOST_SAMPLES = 600
_MOST_FOLDS = 16  # More variables than this are left out several at a time.
_CHANCE = 2.0  # standard errors of a correlation, 1 / √n
_CLEAR_EXCESS = 0.15  # of a correlation over chance, which earns the full weight
# An unrelated variable with few values would part the samples. A continuous one only adds noise, and may be
# what sets a rare group apart, which no correlation shows.
_LEAST_OF_CONTINUOUS = 0.6
_FEWEST_CONTINUOUS_VALUES = 5
_TIE_TOLERANCE = 1e-9


def weights_by_agreement(variables: list[np.ndarray]) -> np.ndarray:
    """A weight for each variable, given as centred columns."""
    if len(variables) == 1:
        return np.ones(1)
    owner = np.repeat(np.arange(len(variables)), [variable.shape[1] for variable in variables])
    table = _some_samples(np.nan_to_num(np.hstack(variables)))
    folds = _folds(table, owner)
    chance = min(_CHANCE / np.sqrt(len(table)), 1)
    is_continuous = [len(np.unique(variable[:, 0])) >= _FEWEST_CONTINUOUS_VALUES for variable in variables]
    least = np.where(is_continuous, max(_LEAST_OF_CONTINUOUS, chance), chance)

    weights = np.ones(len(variables))
    for _ in range(_ROUNDS):
        weighted = table * weights[owner]
        distances = _squared_distances(weighted)
        predicted = np.empty_like(table)
        for fold in range(folds.max() + 1):
            left_out = folds[owner] == fold
            from_others = distances - _squared_distances(weighted[:, left_out])
            predicted[:, left_out] = _neighbour_shares(from_others) @ table[:, left_out]
        excess = _correlations(table, predicted, owner) - chance
        weights = np.clip(excess / _CLEAR_EXCESS, least, 1)
    return weights


def _some_samples(table: np.ndarray) -> np.ndarray:
    """Rows that have values, evenly spread by their length, so that their order does not matter."""
    lengths = np.sum(table**2, axis=1)
    by_length = np.argsort(lengths)[np.count_nonzero(lengths == 0) :]
    return table[by_length[:: int(np.ceil(len(by_length) / _MOST_SAMPLES))]]


def _folds(table: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """A fold for each variable. They are dealt in the order of a figure that their places do not change."""
    squares = table**2
    figures = np.bincount(owner, squares.sum(axis=1) @ squares)
    return figures.argsort().argsort() % _MOST_FOLDS


def _squared_distances(table: np.ndarray) -> np.ndarray:
    products = table @ table.T
    return products.diagonal()[:, None] + products.diagonal() - 2 * products


def _neighbour_shares(distances: np.ndarray) -> np.ndarray:
    """Equal shares for each sample's √n nearest others, and for any that tie with the last of those."""
    tolerance = _TIE_TOLERANCE * distances.mean()
    np.fill_diagonal(distances, np.inf)
    last = int(np.sqrt(len(distances))) - 1
    is_near = distances <= np.partition(distances, last, axis=1)[:, [last]] + tolerance
    return is_near / is_near.sum(axis=1, keepdims=True)


def _correlations(table: np.ndarray, predicted: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Each variable's correlation with its prediction, over all of its columns."""
    actual = table - table.mean(axis=0)
    guessed = predicted - predicted.mean(axis=0)

    def total(products: np.ndarray) -> np.ndarray:
        return np.bincount(owner, products.sum(axis=0))

    norms = np.sqrt(total(actual**2) * total(guessed**2))
    return total(actual * guessed) / np.where(norms > 0, norms, 1)
