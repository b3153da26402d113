"""Maximum likelihood where the likelihood is an expectation that must be sampled."""
