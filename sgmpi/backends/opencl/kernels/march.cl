/* Up to STAGES stages of a stencil in one pass over memory, from one pair of fields into another.

   A file of stages comes before this one. It says what a node has besides the value that the
   stencil reads (Carried) and what a work-item sums for a stage (Sums), and it defines `fetch`,
   `stage`, `put` and `add_up`. A stage spoils REACH nodes at each end of what it is given, so a
   group reads HALO more than it writes. */

#define HALO (STAGES * REACH)

/* The values of a row, for each stage twice: one copy is read while the next is written. */
#define LINE(copy, k) (shared + ((copy) * STAGES + (k)) * (GROUP + 2 * REACH) + REACH)

static inline void look_sideways(Around *n, local const REAL *centre) {
    #pragma unroll
    for (int m = 0; m < REACH; m++) {
        n->west[m] = centre[-m - 1];
        n->east[m] = centre[m + 1];
    }
}

static inline void run(const Arguments *a, local REAL *shared) {
    const int t = get_local_id(0), tile = get_group_id(0) + get_global_offset(0) / GROUP;
    const int first = a->tiles[2 * tile], first_column = a->tiles[2 * tile + 1];
    const int count = a->count;
    const bool is_inner = t >= HALO && t < GROUP - HALO;
    Sums sums[STAGES] = {0};
    if (t < REACH)
        for (int k = 0; k < 2 * STAGES; k++) LINE(0, k)[-1 - t] = LINE(0, k)[GROUP + t] = 0;

#if DIMENSIONS == 2
    /* The group marches down a band of rows, with a work-item for each column. Each stage trails
       the one before by REACH rows, and keeps the rows that it still needs in registers. */
    const int stop = min(first + a->band, a->stop_row), column = first_column - HALO + t;
    const int i = min(column, a->stop_column + HALO - 1);
    const bool is_own = is_inner && column < a->stop_column;
    REAL past[STAGES][2 * REACH] = {0};
    Carried waiting[STAGES][REACH] = {0}, next_carried;
    REAL next = fetch(a, first - HALO, i, &next_carried);
    for (int row = first - HALO; row < stop + HALO; row++) {
        REAL value = next;
        Carried carried = next_carried;
        next = fetch(a, min(row + 1, stop + HALO - 1), i, &next_carried);
        #pragma unroll
        for (int k = 0; k < STAGES; k++) {
            const int j = row - (k + 1) * REACH;
            REAL centre = past[k][REACH];
            Carried own = waiting[k][0];
            if (k < count && j >= first - HALO + (k + 1) * REACH) {
                Around n;
                look_sideways(&n, LINE(row & 1, k) + t);
                #pragma unroll
                for (int m = 0; m < REACH; m++) {
                    n.south[m] = past[k][REACH - 1 - m];
                    n.north[m] = m + 1 < REACH ? past[k][(REACH + 1 + m) % (2 * REACH)] : value;
                }
                stage(a, k, j, i, n, &centre, &own, j >= first && j < stop, &sums[k]);
            }
            #pragma unroll
            for (int m = 1; m < 2 * REACH; m++) past[k][m - 1] = past[k][m];
            #pragma unroll
            for (int m = 1; m < REACH; m++) waiting[k][m - 1] = waiting[k][m];
            past[k][2 * REACH - 1] = value;
            waiting[k][REACH - 1] = carried;
            LINE(~row & 1, k)[t] = past[k][REACH];
            value = centre;
            carried = own;
        }
        if (is_own && row - HALO >= first) put(a, row - HALO, i, value, carried);
        barrier(CLK_LOCAL_MEM_FENCE);
    }
    if (!is_own) return;
#else
    /* The group takes a band of stretches of the one row, each through all stages. */
    for (int stretch = 0; stretch < a->band; stretch++) {
        const int column = first_column + stretch * (GROUP - 2 * HALO) - HALO + t;
        const int i = min(column, a->stop_column + HALO - 1);
        const bool is_own = is_inner && column < a->stop_column;
        Carried carried;
        REAL value = fetch(a, first, i, &carried);
        #pragma unroll
        for (int k = 0; k < STAGES; k++) {
            LINE(stretch & 1, k)[t] = value;
            barrier(CLK_LOCAL_MEM_FENCE);
            Around n = {0};
            look_sideways(&n, LINE(stretch & 1, k) + t);
            if (k < count) stage(a, k, first, i, n, &value, &carried, is_own, &sums[k]);
        }
        if (is_own) put(a, first, i, value, carried);
    }
#endif
    #pragma unroll
    for (int k = 0; k < STAGES; k++)
        if (k < count) add_up(a, k, (long)tile * GROUP + t, sums[k]);
}
