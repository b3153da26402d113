"""The experiments of the studies that jaxss implements. Each is one command, ``python -m studies.<name>``."""
