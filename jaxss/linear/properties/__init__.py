"""What a system implies before any data: its structure and the steady state of its filter."""
