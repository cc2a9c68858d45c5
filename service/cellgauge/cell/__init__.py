"""The cell model, its file format and the built-in cells."""
