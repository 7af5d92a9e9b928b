"""Private: the paper's experiments, and its claims tested."""
