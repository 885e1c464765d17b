"""The simulated crisis that `aftershock demo` plays."""
