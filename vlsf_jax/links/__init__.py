"""A receiver that judges at given times, on a link with feedback. link-model.md has the model."""
