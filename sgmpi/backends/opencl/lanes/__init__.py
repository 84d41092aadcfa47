"""The loops of a batch on a device, where each run stays in the registers. Start at engine.py."""
