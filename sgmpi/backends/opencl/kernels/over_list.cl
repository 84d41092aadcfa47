/* One work-item for each entry of a list. */
static inline void run(const Arguments *a, local double *shared) {
    const long k = get_global_id(0);
    if (k < a->count) at_item(a, k);
}
