import json
import math

import numpy as np
import pytest
from scipy import signal
from support import assert_one_error

import sgmpi
from sgmpi.studies.lines import strongest_line

POINT = {"domain": {"x": [0, 1], "cells": 2}, "boundary": {"all": {"du_dn": 0}}}


@pytest.fixture
def spectrum(cli, case_file):
    def run(*options, **tables):
        if tables:
            case = case_file(**POINT | tables)
            assert cli("run", case, "-o", "a.h5", "--overwrite").returncode == 0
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


def rows_until(end, **output):
    return {"time": {"dt": 0.05, "end": end}, "output": {"series_every": 0.2, **output}}


def test_a_ring_down_from_its_start_and_after_it_has_died_away(spectrum, cli):
    (warning,) = spectrum(
        domain={"x": [0, 5], "h": 0.25},
        equation={"beta": 0.05},
        initial={"u": "1 + 0.8*cos(pi*x/5)"},
        **rows_until(2000, probes=[[0]]),
    )["warnings"]
    assert "hardly any signal" in warning and "lower --from" in warning
    for series, peak in {"mean_v": 1, "mean_u": 1, "probe_u": 1, "kinetic": 2}.items():
        found = spectrum("--from", "0", "--of", series, "--no-output")
        assert (found["peak"], found["warnings"]) == (pytest.approx(peak, rel=0.04), [])
    table = spectrum("--from", "0", "--no-output")["rows"]
    assert max(table, key=lambda row: row["power"])["omega"] == pytest.approx(1, abs=0.02)
    assert "+/-" in cli("spectrum", "a.h5", "--from", "0").stdout


@pytest.mark.parametrize(("temperature", "end", "within"), [(0, 800, 1e-3), (0.005, 2000, 0.01)])
def test_a_running_phase_has_the_line_of_its_voltage(spectrum, temperature, end, within):
    equation = {"beta": 1, "forcing": 1.5, "temperature": temperature}
    assert spectrum(equation=equation, **rows_until(end, probes=[[0]]))["trend"] == 0
    for series, rate in {"mean_u": 1.385, "probe_u": 1.385, "work": 1.5 * 1.385}.items():
        found = spectrum("--of", series, "--from", "0", "--no-output")
        assert found["peak"] == pytest.approx(1.385, abs=within)
        assert all(temperature and "linewidth" in warning for warning in found["warnings"])
        assert found["trend"] == pytest.approx(rate, rel=0.03)


def test_a_series_that_vanishes_by_symmetry_has_hardly_any_signal(spectrum):
    tables = {"domain": {"x": [0, 5], "h": 0.25}, "initial": {"u": "0.8*cos(pi*x/5)"}}
    assert spectrum("--of", "probe_v", **tables, **rows_until(200, probes=[[0]]))["warnings"] == []
    for series in ("mean_v", "mean_u", "energy"):
        (warning,) = spectrum("--of", series, "--no-output")["warnings"]
        assert "hardly any signal" in warning or "is constant" in warning


def test_a_short_record_gets_a_warning_whose_cure_works(spectrum):
    (warning,) = spectrum(initial={"u": 0.1}, **rows_until(40))["warnings"]
    assert "too short for the peak" in warning
    noisy = {"equation": {"beta": 0.1, "temperature": 0.01}}
    (warning,) = spectrum(**noisy, **rows_until(800))["warnings"]
    needed = float(warning.partition("a record of about ")[2].partition(",")[0])
    found = spectrum(**noisy, **rows_until(2 * needed))
    assert found["warnings"] == []
    assert found["linewidth"] == pytest.approx(0.1, abs=2 * found["linewidth_error"])


def test_noise_without_a_line_gets_a_warning(spectrum):
    tables = {"equation": {"beta": 1, "phi": 0, "temperature": 0.01}, **rows_until(1000)}
    (warning,) = spectrum(**tables)["warnings"]
    assert "no line stands out" in warning


def diffusing_phase(random, size):
    return np.cos(np.arange(size) + np.cumsum(random.normal(0, math.sqrt(0.05), size)))


def driven_by_noise(random, size):
    return signal.lfilter([1], [1, -np.exp(1j - 0.025)], random.normal(size=size + 200))[200:].real


def noisy_ring_down(random, size):
    steps = np.arange(size)
    return np.exp(-0.025 * steps) * np.sin(steps) + 0.002 * random.normal(size=size)


@pytest.mark.parametrize("draw", [diffusing_phase, driven_by_noise, noisy_ring_down])
def test_the_error_of_the_width_is_its_scatter_in_an_ensemble(draw):
    """Each signal has a line of width 0.1 at omega = 2."""
    random = np.random.default_rng(0)
    lines = [strongest_line(draw(random, 2000), 0.5) for _ in range(24)]
    widths, errors = np.array([(line.width, line.width_error) for line in lines]).T
    assert 0.6 < math.sqrt(np.mean((widths - 0.1) ** 2)) / errors.mean() < 1.4


@pytest.mark.parametrize(
    "drift", [lambda t: t**2 / 50, lambda t: 300 * np.exp(-t / 40), lambda t: 99 * np.sin(t / 150)]
)
def test_a_drift_does_not_hide_a_line(drift):
    t = 0.25 * np.arange(4000)
    line = strongest_line(drift(t) + np.sin(3 * t), 0.25)
    assert line.is_clear and line.peak == pytest.approx(3, abs=1e-3)
