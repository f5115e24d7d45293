"""Whether a model's paths look like a history."""
