"""What was read, in a form that is easy to compare."""

from scipy import sparse


def edges_of(views, directed=False):
    """Each view's name, with its edges as {"ab": weight} over nodes whose names are joined."""
    found = {}
    for name, matrix in zip(views.names, views.matrices, strict=True):
        entries = sparse.coo_array(matrix)
        listed = zip(entries.row, entries.col, entries.data.tolist(), strict=True)
        found[name] = {views.nodes[i] + views.nodes[j]: w for i, j, w in listed if directed or i <= j}
    return found


def noted(views, text):
    return any(text in note for note in views.notes)
