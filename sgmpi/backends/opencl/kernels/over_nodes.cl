/* Calls `at_node` for each node of a window, and reduces what it adds to `results`: first SUMS
   sums, and then greatest values. Each group leaves its own in `partials`, always in one order. */

static inline void run(const Arguments *a, local double *shared) {
    const int t = get_local_id(0), group = get_group_id(0);
    const int first = a->first_row + group / a->strips * a->band;
    const int stop = min(first + a->band, a->stop_row);
    double results[RESULTS + 1];
    #pragma unroll
    for (int k = 0; k < RESULTS; k++) results[k] = k < SUMS ? 0 : -INFINITY;
    const int start = a->first_column + group % a->strips * GROUP + t;
    for (int i = start; i < a->stop_column; i += a->strips * GROUP)
        for (int j = first; j < stop; j++) at_node(a, j, i, results);
#if RESULTS
    #pragma unroll
    for (int k = 0; k < RESULTS; k++) shared[k * (GROUP + 1) + t] = results[k];
    barrier(CLK_LOCAL_MEM_FENCE);
    if (t < RESULTS) {
        double all = shared[t * (GROUP + 1)];
        for (int item = 1; item < GROUP; item++) {
            const double one = shared[t * (GROUP + 1) + item];
            all = t < SUMS ? all + one : one > all || isnan(one) ? one : all;
        }
        global double *partial = a->partials + group * RESULTS + t;
        *partial = ACCUMULATES ? *partial + all : all;
    }
#endif
}
