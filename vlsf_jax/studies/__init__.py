"""One file for each public verb: check the arguments, run, and return a result."""
