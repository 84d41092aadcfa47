"""The arithmetic of model/terms.py, for the compiled loops."""

from sgmpi.jit.compiling import pasted
from sgmpi.model import terms

force = pasted(terms.force)
energy_densities = pasted(terms.energy_densities)
step_product = pasted(terms.step_product)
step_known = pasted(terms.step_known)
step_residual = pasted(terms.step_residual)
