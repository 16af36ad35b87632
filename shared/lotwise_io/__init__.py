"""Reading and writing the files of plants and plans."""
