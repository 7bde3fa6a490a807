"""Files that people write, read as they really save them, and outputs written whole."""
