"""Tables as people and programs write them: scenarios, measurements and simulated values."""
