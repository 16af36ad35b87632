"""The annealer's moves. Each is made of shifts, which update the costs incrementally."""
