/* A sweep of schemes/implicit/chebyshev.py, for march.cl. The stencil reads the latest e.
   The first pass of a solve starts from r alone, and the last adds e to d. */

typedef struct { REAL earlier, r; } Carried;
typedef int Sums;

static inline REAL inverse_of_d(const Arguments *a, int j, int i) {
    return (REAL)inverse_at(a, j, i) * (REAL)free_x_at(a, j, i) * (REAL)free_y_at(a, j, i);
}

static inline REAL fetch(const Arguments *a, int j, int i, Carried *carried) {
    const long at = j * a->width + i;
    carried->r = a->scale * a->r[at];
    carried->earlier = a->is_first ? 0 : a->earlier[at];
    return a->is_first ? inverse_of_d(a, j, i) * carried->r : a->latest[at];
}

static inline void put(const Arguments *a, int j, int i, REAL e, Carried carried) {
    const long at = j * a->width + i;
    if (a->is_last) {
        a->d[at] = fma(a->unscale, (double)e, a->d[at]);
    } else {
        a->new_latest[at] = e;
        a->new_earlier[at] = carried.earlier;
    }
}

static inline void stage(const Arguments *a, int k, int j, int i, Around n, REAL *e,
                         Carried *carried, bool is_counted, Sums *sums) {
    const REAL pulled = fma(a->centre, *e, weighted(a, j, i, n)), earlier = carried->earlier;
    const REAL jacobi = inverse_of_d(a, j, i) * (carried->r + pulled);
    carried->earlier = *e;
    *e = fma(a->omega.of[k], jacobi - earlier, earlier);
}

static inline void add_up(const Arguments *a, int k, long item, Sums sums) {}
