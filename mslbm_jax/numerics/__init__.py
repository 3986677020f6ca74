"""Linear algebra, k-means and checks that know nothing of the model."""
