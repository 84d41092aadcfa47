"""The Gaussian numbers behind the noise. Stored runs rely on every detail of this recipe."""

import numpy as np

LOW = np.uint64(2**32 - 1)


def philox(counter, key):
    """Return the four words of Philox-4x32-10, for a counter of four 32-bit words and a key of two.

    Words are held in 64 bits, so that their products fit.
    """
    (a, b, c, d), half = (np.asarray(word, np.uint64) for word in counter), np.uint64(32)
    for turn in range(10):
        first = np.uint64((key[0] + turn * 0x9E3779B9) % 2**32)
        second = np.uint64((key[1] + turn * 0xBB67AE85) % 2**32)
        left, right = a * np.uint64(0xD2511F53), c * np.uint64(0xCD9E8D57)
        a, b, c, d = right >> half ^ b ^ first, right & LOW, left >> half ^ d ^ second, left & LOW
    return a, b, c, d


class Draw:
    """The numbers of all nodes in one step. Steps count from 0, and nodes along x, y and layers.

    Stream 0 serves the field, 1 the resistors on the left and right, and 2 the other resistors.
    """

    def __init__(self, case, step, stream=0):
        nodes = np.arange(case.layers * case.y.nodes * case.x.nodes).reshape(-1, case.x.nodes)
        high, low = divmod(step + (stream << 60), 2**32)
        words = philox((nodes, 0, low, high), divmod(case.equation.seed, 2**32)[::-1])
        self.words = [word.astype(float) for word in words]

    def first(self):
        """Return the number for a node's η, for a drift's v, or for a resistor."""
        return box_muller(*self.words[:2])[0]

    def second(self, direction=0):
        """Return the number for the edge along x or y. That along x also serves a drift's u."""
        return box_muller(*self.words[2:])[direction]


def box_muller(radius_word, angle_word):
    radius = np.sqrt(-2 * np.log((radius_word + 0.5) / 2**32))
    angle = 2 * np.pi * angle_word / 2**32
    return radius * np.cos(angle), -radius * np.sin(angle)
