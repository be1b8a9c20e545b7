"""From samples to picks and peaks: streaming filters, STA/LTA and coincidence."""
