/* The three sums of the budget, over the items of a tally. */
static inline void at_node(const Arguments *a, int j, int i, double *results) {
    for (int k = 0; k < 3; k++) results[k] += a->tally[3L * i + k];
}
