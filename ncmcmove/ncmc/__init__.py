"""One attempt: a switch, and the decision on it."""
