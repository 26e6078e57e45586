"""People, sessions and their recordings."""
