/* One value of a coefficient that changes in time. The first step that has a suspect one is noted,
   plus 1. All items that note one write the same. */
static inline void at_item(const Arguments *a, long k) {
    const int j = a->first_row + k / a->columns, i = a->first_column + k % a->columns;
    const double2 found = value_and_excess(a, j, i);
    a->values[k] = found.s0;
    if (found.s1 > 0 && !*a->suspect) *a->suspect = a->step + 1;
}
