"""Temporal disaggregation: a series of short periods from the totals of long ones."""
