"""Testing conditions such as `time.stop_when` between compiled steps. Start at watch.py."""
