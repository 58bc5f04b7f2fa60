"""From a call's arguments, through the engine, to a Dataset."""
