"""The exact search with staggered first deliveries. docs/proofs/staggered.md has the proof."""
