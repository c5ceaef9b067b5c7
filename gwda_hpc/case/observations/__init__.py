"""What is measured: sites, the quantities read there, the readings, and thresholds on them."""
