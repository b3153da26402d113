"""One function over many rows: in chunks, on threads or a mesh of devices, with checkpoints."""
