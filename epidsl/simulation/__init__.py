"""Source text and arrays to results: options, seeds, workers and files."""
