"""What every layer uses: checks, progress, text, and access to JAX."""
