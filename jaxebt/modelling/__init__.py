"""What a model is written against, and the scenario that says what to do with it."""
