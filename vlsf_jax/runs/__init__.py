"""Long runs: the run file, resuming from it, and sharing a run among hosts."""
