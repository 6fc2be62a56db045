"""Programs to source text, and its cache."""
