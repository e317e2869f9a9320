"""Sums over trajectories, and the estimates and confidence limits that follow from them."""
