"""What msLBM is compared with, other than the methods in `ms.baselines`."""
