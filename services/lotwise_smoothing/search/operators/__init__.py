"""The operators among which the search divides its time."""
