"""Ways for other code to drive a run: ask and tell, SciPy, and the gest-api standard."""
