"""Stopping rules, one to a file. `rule.py` says what each must offer."""
