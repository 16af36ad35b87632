"""Explosion, netting, pegging and action messages."""
