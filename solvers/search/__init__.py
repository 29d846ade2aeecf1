"""What the searches and back ends share: the queue of nodes, and enclosures."""
