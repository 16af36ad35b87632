"""Decoding of file contents into sheets of cells, independent of any table schema."""
