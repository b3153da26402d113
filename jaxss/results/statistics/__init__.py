"""The arithmetic behind a result: moments, bands, standard errors and tests."""
