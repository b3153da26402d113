"""What users pass to the front, lined up on one evenly spaced index."""
