"""The loops of a batch, whose runs lie side by side along the lanes. Start at engine.py."""
