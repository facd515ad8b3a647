"""Logs in memory, their calendar, and the measures that can be read off them."""
