"""Ground-motion models, one to a module. ``registry`` names them."""
