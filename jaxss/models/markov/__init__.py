"""Models with a known number of regimes."""
