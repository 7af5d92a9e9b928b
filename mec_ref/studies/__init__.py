"""Private: instance families, comparisons, and the paper's experiments."""
