"""Showing an answer. `pages` says what there is to show, and the rest puts it in a medium."""
