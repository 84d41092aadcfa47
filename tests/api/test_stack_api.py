"""`Simulation` with a stack, and with a point junction."""

import numpy as np
import pytest
from solving import box

import sgmpi

STACK = {"stack": {"layers": 3, "coupling": -0.4}, "solver": {"method": "auto"}}


def stack(cells=(8,), **tables):
    return box(cells, boundary={"all": {"du_dn": 0}}, **STACK | tables)


@pytest.mark.mpi
def test_fields_have_the_layer_as_their_first_index(comm):
    case = stack((9, 6), initial={"u": "layer + x*y"}, output={"probes": [[2, 1], [0, 0]]})
    with sgmpi.Simulation(case) as sim:
        whole, part = comm.bcast(sim.gather("u")), sim.local()
        assert whole.shape == (3, 7, 10) and part.weights.shape == part.u.shape
        np.testing.assert_allclose(part.u, part.layer + part.x * part.y)
        np.testing.assert_array_equal(whole[part.slices], part.u)
        assert comm.allreduce(part.weights.sum()) == pytest.approx(6)
        assert sim.measure("layer_mean_u") == pytest.approx([0.5, 1.5, 2.5])
        assert sim.measure("probe_u:0") == pytest.approx([2, 3, 4])
        names = ("mean_u", "mean_u:2", "layer_mean_u:0", "probe_u:1:2")
        assert [sim.measure(name) for name in names] == pytest.approx([1.5, 2.5, 0.5, 2])
        assert [sim.measure({"max": "u", "layer": k}) for k in (0, 1)] == pytest.approx([2, 3])
        for value, expected in (
            ("u*layer", whole * np.arange(3)[:, None, None]),
            (whole[::-1], whole[::-1]),
            (whole[1], whole[[1, 1, 1]]),
            (lambda x, y, t: x * y, whole[[0, 0, 0]]),
            (lambda x, y, t, layer: x * y + np.array([2, 0, 1])[layer], whole[[2, 0, 1]]),
        ):
            sim.set(v=value)
            np.testing.assert_allclose(comm.bcast(sim.gather("v")), expected, atol=1e-14)
        with pytest.raises(sgmpi.CaseError, match="layer = 1 is not finite"):
            sim.set(v="1/(layer - 1)")


def test_a_function_with_the_argument_layer_does_what_its_formula_does():
    def final(forcing, slope, start):
        case = stack(equation={"forcing": forcing}, initial={"u": start})
        with sgmpi.Simulation(sgmpi.load_case(case, {"boundary.left": {"du_dx": slope}})) as sim:
            sim.advance()
            return sim.gather("u")

    functions = (
        lambda x, y, t, layer: layer * np.sin(t + x),
        lambda x, y, t, layer: t * layer,
        lambda x, y, t, layer: x,
    )
    np.testing.assert_allclose(final(*functions), final("layer*sin(t + x)", "t*layer", "x"))
    with pytest.raises(sgmpi.CaseError, match="the layers share this value"):
        sgmpi.load_case(stack(equation={"alpha": functions[0]}))


def test_without_a_stack_layer_is_0_unless_the_function_has_a_default_for_it():
    initial = {"u": lambda x, y, t, layer: layer + 1, "v": lambda x, y, t, layer=5: layer}
    with sgmpi.Simulation({"time": {"dt": 0.1, "end": 1}, "initial": initial}) as sim:
        part = sim.local()
        assert (part.u.item(), part.v.item(), part.weights.item()) == (1, 5, 1)
        sim.set(u=[2], v="u")
        assert (sim.gather("u").tolist(), sim.measure("mean_v")) == ([[2]], 1)
