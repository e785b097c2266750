"""What `accuracy.py`, `auto.py` and `peers.py` share: the measures, their cache and the tables."""
