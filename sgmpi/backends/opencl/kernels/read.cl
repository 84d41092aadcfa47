/* Measures. TAKE_ALL lists what to take of each function `reading_k`. The compiler drops the fields
   that none of them uses. A value that is not finite makes a peak NaN. */

#define VALUE(k) reading_##k(a, j, i, a->u[at], a->v[at], u_x, u_y, density)
#define TAKE_SUM(k) if (w > 0) results[k] += w * VALUE(k);
#define TAKE_PICK(k) if (at == a->picked.of[k]) results[k] += VALUE(k);
#define TAKE_PEAK(k) if (w > 0) results[k] = higher(results[k], VALUE(k));

static inline double higher(double so_far, double value) {
    return !isfinite(value) ? NAN : value > so_far ? value : so_far;
}

static inline void at_node(const Arguments *a, int j, int i, double *results) {
    const long at = j * a->width + i;
    const double share = share_at(a, j, i), w = weight_x_at(a, j, i) * weight_y_at(a, j, i) * share;
    const Around n = around(a->u, at, a->width);
    double u_x = rim_x_at(a, j, i), u_y = rim_y_at(a, j, i);
    #pragma unroll
    for (int k = 0; k < REACH; k++) {
        u_x += a->slopes.of[k] * (n.east[k] - n.west[k]);
        u_y += a->slopes.of[REACH + k] * (n.north[k] - n.south[k]);
    }
    const double3 energies = energies_at(a, j, i);
    const double density = (energies.s0 + energies.s1 + energies.s2) / (share > 0 ? share : 1);
    TAKE_ALL
}
