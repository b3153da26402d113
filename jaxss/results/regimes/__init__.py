"""Dated results of regime-switching models."""
