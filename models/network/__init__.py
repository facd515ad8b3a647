"""Stages joined by routes, and categories that share their servers."""

OUT = -1  # in place of a stage: the world outside
