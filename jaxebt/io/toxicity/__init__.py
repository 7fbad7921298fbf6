"""Toxicity tests as laboratories have them, and what their data suggest for a fit."""
