"""Private: the pytest-benchmark suite. It is in the package so that an install can run it."""
