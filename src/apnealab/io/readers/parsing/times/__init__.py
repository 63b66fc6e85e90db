"""Dates, clock times and sampling rates."""
