"""The exact search with staggered first deliveries. docs/staggered.md argues for its bounds."""
