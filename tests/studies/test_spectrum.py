import json
import math

import numpy as np
import pytest
from support import assert_one_error

import sgmpi
from sgmpi.studies.lines import strongest_line

POINT = {"domain": {"x": [0, 1], "cells": 2}, "boundary": {"all": {"du_dn": 0}}}


@pytest.fixture
def spectrum(cli, case_file):
    def run(*options, **tables):
        assert cli("run", case_file(**POINT, **tables), "-o", "a.h5", "--overwrite").returncode == 0
        result = cli("spectrum", "a.h5", *options, "--json")
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    return run


def test_a_running_junction_oscillates_at_its_voltage(spectrum, read_table):
    found = spectrum(
        "--of", "mean_v", equation={"beta": 5, "forcing": 2}, time={"dt": 0.05, "end": 1000}
    )
    voltage = sgmpi.sweep("my.toml", {"time.end": [40_000]})[0]["mean_v"]
    assert found["peak"] == pytest.approx(voltage, abs=found["resolution"] / 10)
    assert (found["linewidth"], found["warnings"]) == (None, [])
    assert found["resolution"] == pytest.approx(2 * math.pi / 500, rel=0.01)
    assert list(read_table("a-spectrum.csv")[0]) == ["omega", "power"]


def test_weak_noise_gives_the_line_its_width(spectrum):
    found = spectrum(
        "--from",
        "50",
        equation={"beta": 1, "forcing": 5, "temperature": 0.025},
        time={"dt": 0.02, "end": 20_000},
        output={"series_every": 0.4},
    )
    assert found["linewidth"] == pytest.approx(2 * 0.025 / 1, rel=0.12)
    assert found["peak"] == pytest.approx(5, abs=0.03) and found["warnings"] == []


@pytest.mark.parametrize("series", ["wave", "probe_v:1"])
@pytest.mark.parametrize("output", [{"every": 0.77, "series_every": 0.5}, {"series_every": 0.333}])
def test_frames_and_uneven_rows_do_not_move_a_tone(spectrum, series, output):
    found = spectrum(
        "--of",
        series,
        equation={"phi": 0, "forcing": "3*1.3*cos(1.3*t)"},
        time={"dt": 0.01, "end": 400.07},
        measure={"wave": {"mean": "3*sin(1.3*t)"}},
        output=output | {"probes": [[0], [0.3]]},
    )
    omega, power = np.array([list(row.values()) for row in found["rows"]]).T
    assert found["peak"] == pytest.approx(1.3, abs=1e-3) and found["warnings"] == []
    assert np.sum((power[1:] + power[:-1]) / 2 * np.diff(omega)) == pytest.approx(4.5, rel=0.01)
    assert power[(np.abs(omega - 1.3) > 0.3) & (omega > 0.1)].max() < 1e-6 * power.max()


@pytest.mark.parametrize("interval", [0.7, 1.0, 1.25, 2.0, 3.1])
@pytest.mark.parametrize("forcing", [5, "5*sin(5*t)"])
def test_rows_that_are_too_far_apart_get_a_warning(spectrum, interval, forcing):
    tables = {"equation": {"beta": 1, "forcing": forcing}, "time": {"dt": 0.05, "end": 300}}
    (warning,) = spectrum(**tables, output={"series_every": interval})["warnings"]
    cure = float(warning.rpartition("output.series_every = ")[2])
    found = spectrum(**tables, output={"series_every": cure})
    assert (found["peak"], found["warnings"]) == (pytest.approx(5, abs=0.05), [])


@pytest.mark.parametrize("width", [0.02, 0.1])
def test_the_width_of_a_diffusing_phase_is_unbiased_and_close_tones_have_none(width):
    random, t = np.random.default_rng(0), 0.5 * np.arange(round(1000 / width))
    widths = [
        strongest_line(
            np.cos(2 * t + np.cumsum(random.normal(0, math.sqrt(0.5 * width), t.size))), 0.5
        )[3]
        for _ in range(12)
    ]
    assert np.mean(widths) == pytest.approx(width, rel=0.05) and np.std(widths) < 0.1 * width
    for gap in np.geomspace(0.5, 20, 12) * width:
        assert strongest_line(np.cos(2 * t) + 0.9 * np.cos((2 + gap) * t), 0.5)[3] is None


def test_what_has_no_spectrum(cli, spectrum):
    found = spectrum(time={"dt": 0.1, "end": 5}, output={"probes": [[0], [1]]})
    assert found["peak"] is None and "constant" in found["warnings"][0]
    for options, word in [
        ("--from 4", "too short"),
        ("--from 9", "too short"),
        ("--from soon", "--from"),
        ("--of meanv", "Did you mean mean_v"),
        ("--of probe_v", "probe_v:0"),
        ("--of probe_v:2", "probe_v:1"),
        ("--of energy:0", "alone"),
        ("-o a-spectrum.csv", "--overwrite"),
        ("-o a.h5 --overwrite", "input"),
    ]:
        assert_one_error(cli("spectrum", "a.h5", *options.split()), 2, word)


def test_a_ring_down_has_the_width_of_its_damping_and_plain_noise_has_none(spectrum):
    tables = {"equation": {"beta": 0.05}, "initial": {"v": 0.01}, "time": {"dt": 0.1, "end": 1000}}
    found = spectrum("--from", "0", **tables)
    assert (found["peak"], found["linewidth"]) == pytest.approx((1, 0.05), abs=0.002)
    random = np.random.default_rng(0)
    assert not any(strongest_line(random.normal(size=2000), 1.0)[3] for _ in range(20))
