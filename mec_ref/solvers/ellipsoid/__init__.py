"""The paper's Algorithm 2: the ellipsoid method on the dual of P2."""
