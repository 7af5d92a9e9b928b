"""Private: instance suites, comparisons, benchmarks, and the paper's experiments."""
