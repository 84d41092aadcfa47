import pytest

from sgmpi.studies.sweep import batches, groups


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    """Puts even the smallest sweep into batches. It lists the points that leave them."""
    points, run_alone = [], batches.Batches._alone

    def noted(self, walker, paused=None):
        points.append(walker.points[0])
        run_alone(self, walker, paused)

    monkeypatch.setattr(groups, "_LEAST_GAIN", 0)
    monkeypatch.setattr(batches.Batches, "_alone", noted)
    return points
