"""The chart of a stack's sweep."""

import numpy as np

HEADER = "point,gamma,direction,status,mean_v,mean_v:0,mean_v:1\n"
WALK = f"""{HEADER}\
0,0.1,up,complete,0,0,1e-5
1,0.2,up,complete,1,2,0
2,0.3,up,complete,1.5,3,0
3,0.4,up,complete,4,4,4
4,0.4,down,complete,4,4,4
5,0.3,down,complete,3,3,3
6,0.2,down,failed,,,
"""


def test_each_count_of_running_layers_is_a_branch_and_lines_stay_on_one(chart):
    whole, each = chart(WALK).axes
    dots = [line.get_xydata() for line in whole.lines]
    assert dots[1].tolist() == [[0.2, 2], [0.3, 3]]
    assert dots[2].tolist() == [[0.4, 8], [0.4, 8], [0.3, 6]]
    lines = [segment.tolist() for segment in whole.collections[0].get_segments()]
    assert lines == [[[0.2, 2], [0.3, 3]], [[0.4, 8], [0.3, 6]]]
    np.testing.assert_array_equal(each.lines[0].get_ydata(), [0, 2, 3, 4, np.nan, 4, 3, np.nan])


def test_one_layer_is_an_ordinary_curve(chart, refused):
    for options in (["--of", "mean_v:1"], ["--layer", "1"]):
        (axes,) = chart(WALK, *options).axes
        assert axes.get_ylabel() == "voltage of layer 1"
        assert axes.lines[0].get_ydata().tolist() == [1e-5, 0, 0, 4]
    refused(["t.csv", "--layer", "2"], "no layer 2", "mean_v:0 to mean_v:1")
    refused(["t.csv", "--layer", "1", "--kind", "branches"], "Leave out --kind")


def test_several_walks_give_branches_on_request(chart):
    rows = [f"{n},{1 + n // 2},{n % 2 + 1},up,complete,1,{n % 2 + 1},{n // 2}" for n in range(4)]
    table = HEADER.replace("gamma", "top,gamma") + "\n".join(rows)
    assert len(chart(table).axes) == 1
    whole, _ = chart(table, "--kind=branches", "--swap-axes").axes
    lines = [segment.tolist() for segment in whole.collections[0].get_segments()]
    assert lines == [[[1, 1], [2, 2]], [[2, 1], [3, 2]]] and whole.get_ylabel() == "gamma"


def test_branches_need_layers(refused, tmp_path):
    (tmp_path / "t.csv").write_text("point,gamma,direction,status,mean_v\n0,1,up,complete,2\n")
    refused(["t.csv", "--kind=branches"], "the sweep of a stack")
