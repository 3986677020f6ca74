"""Scores against known groups and known pairs."""
