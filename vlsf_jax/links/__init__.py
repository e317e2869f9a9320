"""A receiver that judges at given times, on a link with feedback. docs/harq.md has the model."""
