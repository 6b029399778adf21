"""The two transports that carry the gossip, and the processes behind them."""
