"""Dated data: what users pass, lined up on one evenly spaced index."""
