"""Simulated annealing on the pattern of set-ups. A linear programme gives the optimal quantities for each pattern."""
