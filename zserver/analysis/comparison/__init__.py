"""Analysis files, and statistics between two recordings or two groups."""
