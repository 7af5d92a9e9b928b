"""A primal-dual interior-point method whose steps cost O(K). docs/methods.rst describes it."""
