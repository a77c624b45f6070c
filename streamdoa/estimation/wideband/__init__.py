"""Sources that fill a wide band: talkers, machines, ships, infrasound."""
