"""From picks to earthquakes: association, location and magnitude."""
