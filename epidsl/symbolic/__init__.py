"""From a description to equations: programs that every back end and every analysis shares."""
