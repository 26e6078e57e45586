"""From the 19 scalp sites to currents in the cortex."""
