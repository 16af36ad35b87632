"""Generators of synthetic plants. Reordering the random draws changes the plant that a seed produces."""
