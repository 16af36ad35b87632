"""A service's settings, and the tokens and callers that they define."""
