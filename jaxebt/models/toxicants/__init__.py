"""What the models of toxicant effects share."""
