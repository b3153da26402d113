"""The front: dated data in, pandas objects, reports and plots out."""
