"""Finite-capacity planning: the optimiser, the solver models and the classic heuristics."""
