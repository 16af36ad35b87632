"""Formatting of numbers, routes and plan exceptions for messages."""
