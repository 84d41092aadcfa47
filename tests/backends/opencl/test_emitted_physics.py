"""The C that is emitted from model/ and from formulas, run on the device against NumPy."""

import numpy as np
import pytest
import scipy.special

from sgmpi.backends.opencl.choosing import open_any
from sgmpi.backends.opencl.formulas import TEMPLATES
from sgmpi.backends.opencl.launch import over_list
from sgmpi.backends.opencl.physics import Physics
from sgmpi.case.formulas.operations import OPERATIONS
from sgmpi.model import potential_tree as trees
from sgmpi.model.divided_differences import jet


def computed(physics, expressions, **inputs):
    """Return the values of C expressions of the inputs, indexed [expression, entry]."""
    device, (count,) = open_any(), {len(values) for values in inputs.values()}
    lines = [f"const double {name} = a->{name}[k];" for name in inputs]
    lines += [f"a->out[{n * count} + k] = {text};" for n, text in enumerate(expressions)]
    body = f"static void at_item(const Arguments *a, long k) {{ {' '.join(lines)} }}"
    results = np.zeros((len(expressions), count))
    arguments = {name: device.stored(np.array(values, float)) for name, values in inputs.items()}
    out = device.zeros(results.size)
    over_list(device, [physics.source, body], count, {**arguments, "out": out})()
    device.read(out, results)
    assert device.failure is None
    return results


def test_every_operation_of_a_formula_gives_numpys_value():
    assert OPERATIONS.keys() - TEMPLATES.keys() == {"normal", "uniform", "smooth"}
    samples = [0.0, 1.0, -1.0, 0.3, -0.7, 2.0, 7.5, 19.99, -20.01, 123.4, np.nan]
    x, y = (values.ravel() for values in np.meshgrid(samples, samples))
    expressions = [template.format("x", "y", "z") for template in TEMPLATES.values()]
    found = computed(Physics(), expressions, x=x, y=y, z=x + y)
    for op, values in zip(TEMPLATES, found, strict=True):
        with np.errstate(all="ignore"):
            expected = OPERATIONS[op].array(*(x, y, x + y)[: OPERATIONS[op].arity])
        np.testing.assert_allclose(values, expected, rtol=1e-13, atol=2e-15, err_msg=op)


def test_the_sine_and_the_generator_have_their_known_values():
    physics, x = Physics(), np.random.default_rng(0).uniform(-1e4, 1e4, 50)
    physics.add_noise()
    # The third known answer of Random123's kat_vectors, for Philox-4x32-10.
    draw = "philox(0x299f31d0a4093822UL, 0x85a308d3243f6a88UL, 0x0370734413198a2eUL)"
    words = np.floor(np.abs(x) * 4e5)
    expressions = ["sine(x)", "normal(4.0, w, 3e9 - w / 2)", *(f"{draw}.s{k}" for k in range(4))]
    sine, normal, *drawn = computed(physics, expressions, x=x, w=words)
    assert sine == pytest.approx(np.sin(x), abs=1e-15)
    radius, angle = np.sqrt(-8 * np.log((words + 0.5) / 2**32)), (3e9 - words / 2) / 2**32
    assert normal == pytest.approx(radius * np.cos(2 * np.pi * angle), abs=1e-13)
    assert [word[0] for word in drawn] == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


def test_functions_that_branch_give_their_divided_differences():
    exact = {"j1": scipy.special.j1, "sinc": lambda u: np.sin(u) / u, "abs": np.abs}
    physics = Physics()
    emitter = physics.emitter
    for name in exact:
        node = trees.Function(trees.Variable(), trees.FUNCTIONS.index(name), 0.0)
        emitter.define(f"of_{name}", lambda u, d, n=node: emitter.traceable(jet)(n, u, d), "u", "d")
    u, d = np.array([0.05, -0.4, 3.0, 25.0]), np.array([0.01, 1.0, -1e-4, 2.0])
    found = computed(physics, [f"of_{name}(u, d).s2" for name in exact], u=u, d=d)
    for values, f in zip(found, exact.values(), strict=True):
        assert values == pytest.approx((f(u + d) - f(u)) / d, abs=1e-11)
