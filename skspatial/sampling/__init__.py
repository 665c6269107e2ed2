"""Samplers. They see a log density on the real line, and nothing spatial. Internal."""
