"""A map as bytes, one module to a format. ``formats`` names them."""
