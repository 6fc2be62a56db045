"""What is found by running a model many times."""
