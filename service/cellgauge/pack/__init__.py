"""From cell estimates to pack figures, limits and alerts."""
