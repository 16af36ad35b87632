"""The console's pages. Each module defines a `ROUTES` list."""
