"""The domain model: plants, plans and their evaluation. It has no file or network code."""
