"""Diagnostics and summaries of posterior draws. Internal."""
