"""The scheme's terms as compiled loops over one block.

u, v and d = u⁺ - u are fields with ghosts, `gy` rows of them along y. A coefficient has the owned
nodes only, in a single row if it does not depend on y. `free` is (j0, j1, i0, i1), the range of
the nodes that are not Dirichlet. wx and wy are the factors of a node's weight w.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np

from sgmpi.case import Array
from sgmpi.jit.compiling import inline, kernel
from sgmpi.jit.vectors import BYTES, load, negated_if_odd, prefetch, store

Range = tuple[int, int, int, int]
Stencil = tuple[Array, Array, Array]
"""The rows below, at and above a row of nodes, each from the node before its first."""

_LANES = BYTES // 8
# π in two parts. The first is short, so its product with a whole number is exact.
_PI = (3.1415926218032837, 3.178650954705639e-08)
# Adding this rounds to a whole number, and leaves that number's parity in the last bit.
_ROUND = 1.5 * 2.0**52
# Chebyshev fits in x²: (sin(x)/x - 1)/x² for |x| ≤ π/2, and (sin(x/2)/(x/2) - 1)/x² for |x| ≤ 1.
_SIN = (
    -0.16666666666666666,
    0.008333333333333316,
    -0.00019841269841254795,
    2.7557319219115013e-06,
    -2.505210761086116e-08,
    1.6058976915095007e-10,
    -7.643957622560617e-13,
    2.7312868913092307e-15,
)
_SINC = (
    -0.04166666666666659,
    0.0005208333333295159,
    -3.100198382154695e-06,
    1.0764492275808386e-08,
    -2.436712235127391e-11,
)


@numba.njit(forceinline=True, fastmath={"reassoc", "contract"})
def _add(total: float, a: float, b: float) -> float:
    """total + a b. Only here may terms be reordered, which lets a sum vectorise."""
    return total + a * b


@inline
def _row(coefficient: Array, j: int) -> int:
    return j if coefficient.shape[0] > 1 else 0


@inline
def sine(u: Any, offset: Any) -> Any:
    """sin(u + offset), of numbers or vectors. It keeps the offset's digits when u is large."""
    shifted = (u + offset) * (1 / np.pi) + _ROUND
    k = shifted - _ROUND
    x = negated_if_odd(((u - k * _PI[0]) - k * _PI[1]) + offset, shifted)
    z = x * x
    high = _SIN[4] + z * (_SIN[5] + z * (_SIN[6] + z * _SIN[7]))
    return x + (x * z) * (_SIN[0] + z * (_SIN[1] + z * (_SIN[2] + z * (_SIN[3] + z * high))))


@inline
def minus_q(u: float, d: float) -> float:
    """-q = (cos u - cos(u + d))/d = sin(u + d/2) · sin(d/2)/(d/2), which is safe at d = 0."""
    half = 0.5 * d
    return sine(u, half) * (sine(0.0, half) / half if abs(half) > 1e-9 else 1.0)


@inline
def minus_q_of_short_step(u: Any, d: Any) -> Any:
    """The same for |d| ≤ 1, in half the time."""
    z = d * d
    series = _SINC[0] + z * (_SINC[1] + z * (_SINC[2] + z * (_SINC[3] + z * _SINC[4])))
    return sine(u, 0.5 * d) * (1.0 + z * series)


@inline
def _nonlinear_row(u: Array, d: Array, out: Array, n: int, soon: Any) -> None:
    """-q along a row of short steps. Memory is idle meanwhile, so it fetches the rows `soon`."""
    whole = n - n % _LANES
    for i in range(0, whole, _LANES):
        store(out, i, minus_q_of_short_step(load(u, i), load(d, i)))
        for row in soon:
            prefetch(row, i)
    u, d, out = u[whole:], d[whole:], out[whole:]
    for i in range(n - whole):
        out[i] = minus_q_of_short_step(u[i], d[i])


@inline
def _second_difference(before: float, here: float, after: float) -> float:
    return (before - here) + (after - here)


@inline
def _known_row(u: Stencil, v: Array, source: Array, c: Any, w: Array, b: Array) -> float:
    """b = 2v/dt + α Δ_h u + source. Returns Σ w b²."""
    (south, middle, north), (two_per_dt, ax, ay, uniform_source) = u, c
    total = 0.0
    for i in range(w.size):
        value = source[i] + uniform_source + two_per_dt * v[i]
        value += ax * _second_difference(middle[i], middle[i + 1], middle[i + 2])
        value += ay * _second_difference(south[i + 1], middle[i + 1], north[i + 1])
        b[i] = value
        total = _add(total, w[i] * value, value)
    return total


@inline
def _residual_row(d: Stencil, terms: Any, c: Any, w: Array, r: Array) -> Any:
    """r = b + φ q - A d. Returns Σ w r², Σ w d², Σ w d r, Σ w d Ad, and whether any |d| ≥ 1."""
    (south, middle, north), (b, phi, negative_q, shift), (cx, cy) = d, terms, c
    rr = dd = dr = dad = 0.0
    bits = np.int64(0)
    for i in range(w.size):
        here = middle[i + 1]
        twice = here + here
        ad = shift[i] * here - cx * (middle[i] + middle[i + 2] - twice)
        ad -= cy * (south[i + 1] + north[i + 1] - twice)
        value = (b[i] - phi[i] * negative_q[i]) - ad
        r[i] = value
        wd = w[i] * here
        rr = _add(rr, w[i] * value, value)
        dd = _add(dd, wd, here)
        dr = _add(dr, wd, value)
        dad = _add(dad, wd, ad)
        bits |= np.float64(twice).view(np.int64)
    return rr, dd, dr, dad, (bits >> 62) & 1  # The exponent's top bit is set from 2 on.


@kernel
def residual(
    u: Array,
    v: Array,
    d: Array,
    b: Array,
    shift: Array,
    phi: Array,
    source: Array,
    wx: Array,
    wy: Array,
    gy: int,
    free: Range,
    constants: tuple[float, float, float, float, float],
    out: Array,
    margin: tuple[int, int],
    scratch: Array,
    sums: Array,
    uniform_source: float,
    is_first: bool,
) -> None:
    """r = b + φ q(u, d) - A d, which is the paper's (2.8) written for d.

    The first call of a step also forms b, while its rows are in the cache. `shift` is
    2/dt² + β/dt, and `constants` is (2/dt, α/hx², α/hy², cx, cy). `sums` gets ‖r‖², ‖d‖², d·r, d·Ad
    and, in a first call, ‖b‖².
    """
    j0, j1, i0, i1 = free
    two_per_dt, ax, ay, cx, cy = constants
    w = wx[i0:i1]
    sums[:5] = 0.0
    for j in range(j0, j1):
        us = (u[j, i0:], u[j + gy, i0:], u[j + 2 * gy, i0:])
        ds = (d[j, i0:], d[j + gy, i0:], d[j + 2 * gy, i0:])
        u_j, v_j, d_j = us[1][1:], v[j + gy, i0 + 1 :], ds[1][1:]
        b_j, r_j = b[j, i0:], out[j + margin[0], i0 + margin[1] :]
        phi_j, source_j = phi[_row(phi, j), i0:], source[_row(source, j), i0:]
        soon = (us[2], ds[2], v_j if is_first else phi_j, b_j, r_j)
        _nonlinear_row(u_j, d_j, scratch, w.size, soon)
        if is_first:
            known = (two_per_dt, ax, ay, uniform_source)
            sums[4] += wy[j] * _known_row(us, v_j, source_j, known, w, b_j)
        terms = (b_j, phi_j, scratch, shift[_row(shift, j), i0:])
        row = _residual_row(ds, terms, (cx, cy), w, r_j)
        if row[4]:
            for i in range(w.size):
                scratch[i] = minus_q(u_j[i], d_j[i])
            row = _residual_row(ds, terms, (cx, cy), w, r_j)
        sums[0] += wy[j] * row[0]
        sums[1] += wy[j] * row[1]
        sums[2] += wy[j] * row[2]
        sums[3] += wy[j] * row[3]


@kernel
def finish(u: Array, v: Array, d: Array, dt: float, scale: float) -> None:
    """u⁺ = u + d and v⁺ = 2d/dt - v, for d times `scale`, on flattened fields.

    d becomes the next step's first guess, 2 dt v⁺ - d. Ghosts take the same update as their
    owners, and so stay valid without an exchange.
    """
    for i in range(u.size):
        step = scale * d[i]
        u[i] += step
        velocity = (2 / dt) * step - v[i]
        v[i] = velocity
        d[i] = (2 * dt) * velocity - step


@inline
def _gradient_squared(
    f: Array, j: int, gy: int, wx: Array, wy: Array, edges: tuple[Array, Array]
) -> float:
    """One row's part of ‖∇_h f‖². `edges` is 1/h for an edge to the next node, or 0 if none."""
    here, above = f[j + gy, 1:], f[j + 2 * gy, 1:]
    along_x = along_y = 0.0
    for i in range(wx.size):
        east, north = here[i + 1] - here[i], above[i] - here[i]
        along_x = _add(along_x, edges[0][i] * east, east)
        along_y = _add(along_y, wx[i] * north, north)
    return wy[j] * along_x + edges[1][j] * along_y


@kernel
def step_budget(
    d: Array,
    beta: Array,
    source: Array,
    wx: Array,
    wy: Array,
    edges: tuple[Array, Array],
    gy: int,
    free: Range,
    sigma: float,
    uniform_source: float,
) -> tuple[float, float]:
    """Σ w d · source over the free nodes, and Σ w β d² + σ ‖∇_h d‖² over all."""
    j0, j1, i0, i1 = free
    work = loss = 0.0
    for j in range(wy.size):
        dc, beta_j = d[j + gy, 1:], beta[_row(beta, j)]
        total = 0.0
        for i in range(wx.size):
            total = _add(total, wx[i] * dc[i], beta_j[i] * dc[i])
        loss += wy[j] * total
        if sigma > 0:
            loss += sigma * _gradient_squared(d, j, gy, wx, wy, edges)
        if j0 <= j < j1:
            dc, w, source_j = dc[i0:], wx[i0:], source[_row(source, j), i0:]
            total = 0.0
            for i in range(i1 - i0):
                total = _add(total, w[i] * dc[i], source_j[i] + uniform_source)
            work += wy[j] * total
    return work, loss


@kernel
def integrals(
    u: Array,
    v: Array,
    phi: Array,
    wx: Array,
    wy: Array,
    edges: tuple[Array, Array],
    gy: int,
    sums: Array,
) -> None:
    """‖v‖², ‖∇_h u‖², Σ w φ (1 - cos u), the same with |φ|, Σ w u and Σ w v."""
    sums[:6] = 0.0
    for j in range(wy.size):
        uc, vc, phi_j = u[j + gy, 1:], v[j + gy, 1:], phi[_row(phi, j)]
        vv = signed = unsigned = sum_u = sum_v = 0.0
        for i in range(wx.size):
            half = sine(0.5 * uc[i], 0.0)
            one_minus_cos = 2 * half * half
            vv = _add(vv, wx[i] * vc[i], vc[i])
            signed = _add(signed, wx[i] * phi_j[i], one_minus_cos)
            unsigned = _add(unsigned, wx[i] * abs(phi_j[i]), one_minus_cos)
            sum_u = _add(sum_u, wx[i], uc[i])
            sum_v = _add(sum_v, wx[i], vc[i])
        sums[0] += wy[j] * vv
        sums[1] += _gradient_squared(u, j, gy, wx, wy, edges)
        sums[2] += wy[j] * signed
        sums[3] += wy[j] * unsigned
        sums[4] += wy[j] * sum_u
        sums[5] += wy[j] * sum_v
