"""Link design: feedback times, and noisy feedback with a deadline."""
