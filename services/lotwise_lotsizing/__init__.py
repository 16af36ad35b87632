"""Single-item lot rules and the exact optimum."""
