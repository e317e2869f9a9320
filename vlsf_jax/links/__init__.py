"""Links whose feedback is noisy, and whose messages have a deadline."""
