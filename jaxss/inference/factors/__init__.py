"""The factors of a wide panel given its values, at a cost that is linear in the number of series."""
