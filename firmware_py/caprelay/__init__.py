"""An open capacitor bank relay."""
