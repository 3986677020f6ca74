"""From a grid of cells to edges, pairs or labels. The package above shows the stages in order."""
