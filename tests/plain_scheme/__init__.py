"""The rules of docs/method.md in plain NumPy, with dense matrices, to check the solver against.

It takes a loaded case and evaluates its expressions, and shares no other code with sgmpi. It
covers every term, but reads no arrays and no `initial.from`. All fields are indexed [y, x].

    state.py        the PlainScheme: u, v and their energy
    stack.py        the same for a stack
    implicit.py     the paper's step
    explicit.py     kicks and drifts
    at_rest.py      the force and the modes of a state at rest
    local_terms.py  the terms that depend on a node's own u; a new one takes one line there
    operators.py    div(c ∇u), its Neumann data and its energy
    shape.py        the nodes, and the weights of nodes, edges and sides
    loads.py        resistors, capacitors and springs
    noise.py        the random numbers
"""

from plain_scheme.stack import PlainStack
from plain_scheme.state import PlainScheme

__all__ = ["PlainScheme", "PlainStack"]
