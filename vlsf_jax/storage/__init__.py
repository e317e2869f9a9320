"""The run file: its format, its locks, and when a run may resume from it."""
