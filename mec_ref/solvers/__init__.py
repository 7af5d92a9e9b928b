"""Private: the three solver families, the outer descents, and the baselines."""
