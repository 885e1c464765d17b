"""The monitor: events, settings, the engine, risk, and the services around them."""
