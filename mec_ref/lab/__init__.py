"""Private: the teaching notebook, and the one picture that it cannot make from the rest."""
