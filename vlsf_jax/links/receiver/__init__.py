"""The law of a receiver that judges at given times."""
