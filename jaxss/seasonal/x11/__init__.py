"""The X-11 method of seasonal adjustment."""
