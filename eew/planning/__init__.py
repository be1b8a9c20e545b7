"""Network design: where stations should go, and what a network can do."""
