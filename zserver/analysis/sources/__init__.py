"""Source maps of a recording: their scores, figures and files."""
