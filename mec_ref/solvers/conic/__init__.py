"""The generic route: one CVXPY model, on Clarabel, ECOS or SCS."""
