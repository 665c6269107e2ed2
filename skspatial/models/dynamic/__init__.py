"""The dynamic space-time model. Internal."""
