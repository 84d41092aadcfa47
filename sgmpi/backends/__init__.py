"""The loops that apply the physics of model/ to a block, for each kind of processor."""
