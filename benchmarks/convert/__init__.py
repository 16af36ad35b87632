"""Conversion of public benchmark instances to plant directories, from a local clone of their repository."""
