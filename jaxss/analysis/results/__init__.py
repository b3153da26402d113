"""The kinds of `Fit`. That for regimes is in `regimes`."""
