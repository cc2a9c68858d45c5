"""Getting a pack going: what `init` proposes, and what `check` finds wrong."""
