"""Bounds for codes of fixed length, which have no feedback."""
