"""Where the chunks of a sweep run."""
