"""`Auto` for a run with limits or a worst case. docs/limits.md has the equations."""
