"""The best times at which to send feedback."""
