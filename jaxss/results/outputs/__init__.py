"""What leaves a result: labels, reports, figures and files."""
