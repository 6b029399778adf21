"""Who talks to whom, with what weights, and over which transport."""
