"""The paper's own studies: its three figures, its other claims, and its study of real data."""
