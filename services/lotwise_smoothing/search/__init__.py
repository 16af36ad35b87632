"""The default method: an optimiser that combines capacity prices, simulated annealing and MIP solver calls."""
