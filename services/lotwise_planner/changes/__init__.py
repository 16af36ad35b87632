"""Functions that apply changes to a plant. Each returns a new plant, or raises InputError with every issue."""
