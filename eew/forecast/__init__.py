"""How hard each place will shake, as a probability distribution that the stations' evidence narrows."""
