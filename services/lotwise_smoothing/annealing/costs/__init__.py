"""The annealer's cost terms and cost estimates: hours, stock, carry-over, sequences and limits."""
