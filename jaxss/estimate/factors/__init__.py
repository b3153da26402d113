"""Maximum likelihood for dynamic factor models of any width."""
