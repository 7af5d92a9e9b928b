"""The generic route: one CVXPY model, on any backend that has its cones."""
