"""Reading views, pairs and labels, and storing results."""
