"""From a model's description to the programs of each engine, which every back end shares."""
