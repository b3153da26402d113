"""``python -m jaxss`` is the `jaxss` command."""

from jaxss.cli.main import run

if __name__ == "__main__":
    run()
