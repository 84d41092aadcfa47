"""The scheme's terms as compiled loops over one block.

u, v and d = u⁺ - u are fields with ghosts, `gy` rows of them along y. A coefficient has the owned
nodes only, in a single row if it does not depend on y. `free` is (j0, j1, i0, i1), the range of
the nodes that are not Dirichlet. wx and wy are the factors of a node's weight w.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np

from ..case import Array
from .compiled import inline, kernel

Range = tuple[int, int, int, int]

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
def sine(u: float, offset: float) -> float:
    """sin(u + offset), in a form that vectorises and keeps the offset's digits when u is large."""
    shifted = (u + offset) * (1 / np.pi) + _ROUND
    k = shifted - _ROUND
    x = (u - k * _PI[0]) + (offset - k * _PI[1])
    z = x * x
    z2 = z * z
    low = (_SIN[0] + z * _SIN[1]) + z2 * (_SIN[2] + z * _SIN[3])
    high = (_SIN[4] + z * _SIN[5]) + z2 * (_SIN[6] + z * _SIN[7])
    value = np.float64(x + (x * z) * (low + (z2 * z2) * high))
    sign = np.float64(shifted).view(np.int64) << 63
    return np.int64(value.view(np.int64) ^ sign).view(np.float64)


@inline
def minus_q(u: Array, d: Array, out: Array, n: int) -> None:
    """-q = (cos u - cos(u + d))/d = sin(u + d/2) · sin(d/2)/(d/2), which is safe at d = 0."""
    large = False
    for i in range(n):
        z = d[i] * d[i]
        large |= z > 1.0
        sinc = _SINC[0] + z * (_SINC[1] + z * (_SINC[2] + z * (_SINC[3] + z * _SINC[4])))
        out[i] = sine(u[i], 0.5 * d[i]) * (1.0 + z * sinc)
    if large:
        for i in range(n):
            half = 0.5 * d[i]
            out[i] = sine(u[i], half) * (sine(0.0, half) / half if abs(half) > 1e-9 else 1.0)


@inline
def _second_difference(before: float, here: float, after: float) -> float:
    return (before - here) + (after - here)


@inline
def _known_terms(
    u: Array, v: Array, source: Array, b: Array, j: int, gy: int, i0: int, n: int, c: Any
) -> float:
    """Row j of b = 2v/dt + α Δ_h u + source. Returns the sum of its squares."""
    two_per_dt, ax, ay, uniform_source = c
    south, middle, north = u[j, i0 + 1 :], u[j + gy, i0:], u[j + 2 * gy, i0 + 1 :]
    v_j, source_j, b_j = v[j + gy, i0 + 1 :], source[_row(source, j), i0:], b[j, i0:]
    total = 0.0
    for i in range(n):
        value = source_j[i] + uniform_source + two_per_dt * v_j[i]
        value += ax * _second_difference(middle[i], middle[i + 1], middle[i + 2])
        value += ay * _second_difference(south[i], middle[i + 1], north[i])
        b_j[i] = value
        total = _add(total, value, value)
    return total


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
    stencil: tuple[float, float, float, float, float],
    out: Array,
    margin: tuple[int, int],
    scratch: Array,
    sums: Array,
    uniform_source: float,
    is_first: bool,
) -> None:
    """r = b + φ q(u, d) - A d, which is the paper's (2.10) written for d.

    The first call of a step also forms b, while its rows are in the cache. `shift` is
    2/dt² + β/dt, and `stencil` is (2/dt, α/hx², α/hy², cx, cy). `sums` gets ‖r‖², ‖d‖², d·r, d·Ad
    and, in a first call, about ‖b‖².
    """
    j0, j1, i0, i1 = free
    two_per_dt, ax, ay, cx, cy = stencil
    n = i1 - i0
    w = wx[i0:]
    widest = wx[wx.size // 2]
    sums[:5] = 0.0
    for j in range(j0, j1):
        middle, south, north = d[j + gy, i0:], d[j, i0 + 1 :], d[j + 2 * gy, i0 + 1 :]
        minus_q(u[j + gy, i0 + 1 :], middle[1:], scratch, n)
        if is_first:
            constants = (two_per_dt, ax, ay, uniform_source)
            sums[4] += wy[j] * widest * _known_terms(u, v, source, b, j, gy, i0, n, constants)
        b_j, r = b[j, i0:], out[j + margin[0], i0 + margin[1] :]
        shift_j, phi_j = shift[_row(shift, j), i0:], phi[_row(phi, j), i0:]
        rr = dd = dr = dad = 0.0
        for i in range(n):
            here = middle[i + 1]
            ad = shift_j[i] * here
            ad -= cx * (middle[i] + middle[i + 2] - (here + here))
            ad -= cy * (south[i] + north[i] - (here + here))
            value = (b_j[i] - phi_j[i] * scratch[i]) - ad
            r[i] = value
            wd = w[i] * here
            rr = _add(rr, w[i] * value, value)
            dd = _add(dd, wd, here)
            dr = _add(dr, wd, value)
            dad = _add(dad, wd, ad)
        sums[0] += wy[j] * rr
        sums[1] += wy[j] * dd
        sums[2] += wy[j] * dr
        sums[3] += wy[j] * dad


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
