"""What drives the flow over time: series, weather, river stages, and the forcing of a forecast."""
