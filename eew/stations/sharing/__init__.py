"""A SeedLink server that passes streams on to other institutes."""
