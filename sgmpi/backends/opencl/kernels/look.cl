/* The columns of a look, as observers/cautions/resolution.py names them. Pairs are for x and y. */
enum { V1, V2, DU2, DDU2 = DU2 + 2, DV2 = DDU2 + 2, U = DV2 + 2, V, DU };

static inline void at_node(const Arguments *a, int j, int i, double *results) {
    const long at = j * a->width + i;
    const double is_free = free_x_at(a, j, i) * free_y_at(a, j, i);
    const double u = a->u[at], v = is_free * a->v[at];
    results[V1] += fabs(v);
    results[V2] += v * v;
    results[U] = fmax(results[U], is_free * fabs(u));
    results[V] = fmax(results[V], fabs(v));
    if (DIMENSIONS == 1) results[DU + 1] = 0;
    #pragma unroll
    for (int axis = 0; axis < DIMENSIONS; axis++) {
        const long stride = axis ? a->width : 1;
        const double w = axis ? inner_rows_at(a, j, i) * inner_y_at(a, j, i) : inner_x_at(a, j, i);
        const double up = w * (a->u[at + stride] - u), down = w * (u - a->u[at - stride]);
        const double dv = w * (a->v[at + stride] - a->v[at]);
        results[DU2 + axis] += 0.5 * (up * up + down * down);
        results[DDU2 + axis] += (up - down) * (up - down);
        results[DV2 + axis] += dv * dv;
        results[DU + axis] = fmax(results[DU + axis], fmax(fabs(up), fabs(down)));
    }
}
