"""One person's Markov chain, and the fates to which it leads."""
