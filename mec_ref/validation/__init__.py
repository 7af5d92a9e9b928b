"""Private: judging other people's answers and solvers."""
