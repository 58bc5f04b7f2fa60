"""Monitoring as observations arrive, with saved state."""
