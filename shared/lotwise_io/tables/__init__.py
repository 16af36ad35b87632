"""Readers that find each input table in a source and convert it to the model."""
