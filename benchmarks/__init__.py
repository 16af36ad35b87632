"""Benchmarks of speed and plan quality, and their supporting tools. The product does not import this package."""
