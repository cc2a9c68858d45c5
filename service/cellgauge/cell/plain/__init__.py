"""The plain circuits of the literature: a resistor and up to two RC branches."""
