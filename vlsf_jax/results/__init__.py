"""Result classes, tallies and their statistics."""
