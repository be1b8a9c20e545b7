"""A second process that tells a long list of recipients, which would otherwise share a core with the engine."""
