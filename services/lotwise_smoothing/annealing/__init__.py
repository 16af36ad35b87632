"""Simulated annealing: the compiled moves and the search state that they modify."""
