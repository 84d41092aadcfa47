/* Starts or advances each run of a batch, as batch/code.py describes. The functions `start`,
   `steps` and `event` come before this file, from lanes/listing.py. */
static inline void run(const Arguments *a, local double *shared) {
#if TEAM > 1
    const long number = get_group_id(0);
    Team team = {shared, 0, get_local_id(0)};
#else
    const long number = get_global_id(0);
    Team team = {shared, 0, 0};
    if (number >= a->count) return;
#endif
    const Record record = a->records + number * RECORD;
#if STARTS
    start(a, &team, record);
    event(a, &team, record);
#else
    long turns = a->turns;
    do {
        steps(a, &team, record, &turns);
        event(a, &team, record);
    } while ((turns > 0) & (record[DONE] < 0.5));
#endif
}
