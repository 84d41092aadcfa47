/* Fills one ghost by the rules of grid/halo.py: that of its column, and then that of its row.
   No rule reads a ghost that has a rule along the same axis, so all can be filled at once. */

enum { SOURCE, WALL, SIGN, FROM_WALL, JUMP, RULE };

static inline REAL by_rule(global const double *rule, REAL source, REAL wall, bool is_phase) {
    const REAL mirrored = (REAL)rule[SIGN] * source;
    return is_phase ? mirrored + (REAL)(rule[FROM_WALL] * wall + rule[JUMP]) : mirrored;
}

static inline REAL in_row(global const REAL *f, global const double *column, bool is_phase) {
    return by_rule(column, f[(int)column[SOURCE]], f[(int)column[WALL]], is_phase);
}

static inline void fill(const Arguments *a, global REAL *f, int j, int i, bool is_phase) {
    global const double *row = a->rows + RULE * j, *column = a->columns + RULE * (long)i;
    const REAL source = in_row(f + (long)row[SOURCE] * a->width, column, is_phase);
    const REAL wall = in_row(f + (long)row[WALL] * a->width, column, is_phase);
    f[j * a->width + i] = by_rule(row, source, wall, is_phase);
}

static inline void at_item(const Arguments *a, long k) {
    const int j = a->places[2 * k], i = a->places[2 * k + 1];
    fill(a, a->first, j, i, a->is_phase);
    if (a->fields > 1) fill(a, a->second, j, i, false);
}
