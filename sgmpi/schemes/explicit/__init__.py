"""Kicks and drifts: no linear system, a nearly constant energy, and a limit on dt."""
