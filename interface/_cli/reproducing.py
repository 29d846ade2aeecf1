"""The command that recomputes the published figures."""
