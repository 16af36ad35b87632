"""Converts user actions in the browser to changes for the planner service, independently of HTTP."""
