"""From CAN frames to measurements in SI units."""
