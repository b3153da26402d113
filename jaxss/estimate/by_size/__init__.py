"""Maximum likelihood by programs that are compiled for a class of sizes, and not for a model. `fit` uses it."""
