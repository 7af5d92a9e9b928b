"""A primal-dual interior-point method whose steps cost O(K). docs/structured.md derives them."""
