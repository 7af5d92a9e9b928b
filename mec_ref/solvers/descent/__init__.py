"""Outer methods, which choose the split s and leave P2 to any inner solver."""
