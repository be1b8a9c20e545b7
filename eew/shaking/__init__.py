"""How hard the ground shakes: ground-motion models, sites, intensity and maps."""
