"""Drawing samples on the engine, plainly or by importance sampling."""
