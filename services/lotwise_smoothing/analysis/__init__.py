"""Analyses of a plant and its plan: prices, headroom, shortfall diagnosis and factor experiments."""
