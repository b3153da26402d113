"""The parts of a structural model, combined by addition."""
