/* The operator div(c grad) of model/operator.py at one node, in the precision REAL.

   Opposite neighbours are added first, so that a mirrored ghost gets its owner's very value. */

/* The nodes 1 to REACH away from one. In 1D, south and north are never read. */
typedef struct { REAL west[REACH], east[REACH], south[REACH], north[REACH]; } Around;

static inline Around around(global const REAL *f, long at, long width) {
    Around n;
    #pragma unroll
    for (int k = 0; k < REACH; k++) {
        n.west[k] = f[at - k - 1];
        n.east[k] = f[at + k + 1];
        n.south[k] = DIMENSIONS == 2 ? f[at - (k + 1) * width] : 0;
        n.north[k] = DIMENSIONS == 2 ? f[at + (k + 1) * width] : 0;
    }
    return n;
}

/* The same neighbours, less the node itself. */
static inline Around rises(Around n, REAL centre) {
    #pragma unroll
    for (int k = 0; k < REACH; k++) {
        n.west[k] -= centre;
        n.east[k] -= centre;
        n.south[k] -= centre;
        n.north[k] -= centre;
    }
    return n;
}

/* The sum of the neighbours, each times the weight of its edge. Of the rises, it is div(c grad). */
static inline REAL weighted(const Arguments *a, int j, int i, Around n) {
#ifdef HAS_edges_x
    REAL sum = edges_x_at(a, j, i) * n.west[0] + edges_x_at(a, j, i + 1) * n.east[0];
    if (DIMENSIONS == 2)
        sum += edges_y_at(a, j, i) * n.south[0] + edges_y_at(a, j + 1, i) * n.north[0];
#else
    REAL sum = a->along_x.of[0] * (n.west[0] + n.east[0]);
    #pragma unroll
    for (int k = 0; k < REACH; k++) {
        if (k) sum = fma(a->along_x.of[k], n.west[k] + n.east[k], sum);
        if (DIMENSIONS == 2) sum = fma(a->along_y.of[k], n.south[k] + n.north[k], sum);
    }
#endif
    return sum;
}

/* div(c grad) in the fewest operations. A wide stencil gives 0 for a constant only to round-off. */
static inline REAL tension_of(const Arguments *a, int j, int i, Around n, REAL centre) {
#ifdef HAS_edges_x
    return weighted(a, j, i, rises(n, centre));
#else
    if (REACH > 1) return fma(-a->diagonal, centre, weighted(a, j, i, n));
    const REAL along_x = a->along_x.of[0] * fma((REAL)-2, centre, n.west[0] + n.east[0]);
    if (DIMENSIONS == 1) return along_x;
    return fma(a->along_y.of[0], fma((REAL)-2, centre, n.south[0] + n.north[0]), along_x);
#endif
}
