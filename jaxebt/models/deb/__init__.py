"""Parts of the standard DEB model: the embryo, and the life history at constant food."""
