/* The work and the heat of a moving wall's node in a stage, as in schemes/explicit/moving_walls.py.
   It runs before the stage, whose drift leaves the node with the speed in `rates`. */

enum { WORK, DISSIPATED, LOAD_HEAT, TALLIED };

static inline void at_item(const Arguments *a, long k) {
    const long at = a->offsets[k];
    const int j = at / a->width, i = at % a->width;
    const double w = weight_x_at(a, j, i) * weight_y_at(a, j, i), u = a->u[at], v = a->v[at];
    if (w == 0) return;
    double tension = 0;
    for (long link = a->rows_from[k]; link < a->rows_from[k + 1]; link++)
        tension += a->rows_value[link] * (a->u[a->rows_other[link]] - u);
    const double heat = w * beta_at(a, j, i) * v * v;
    const double power = heat - w * v * force(tension, restoring_force(a, j, i, u), -0.0);
    global double *budget = a->budget + TALLIED * k;
    budget[WORK] += a->closing * power;
    budget[WORK] += a->opening * power;
    budget[DISSIPATED] += a->closing * heat;
    budget[DISSIPATED] += a->opening * heat;
    if (a->drifts) {
        const double rate = a->motion[a->start + a->count + k];
        budget[WORK] += w * mass_at(a, j, i) * (rate * rate - v * v) / 2;
    }
}
