"""Everything between a method and the user's objective."""
