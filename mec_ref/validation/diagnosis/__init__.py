"""Finding out by experiment what problem a failing solver really solves. Start at inquiry.py."""
