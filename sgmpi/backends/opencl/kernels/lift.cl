/* Moving walls in the paper's step, as in schemes/implicit/moving_walls.py. `motion` has the values
   and then the rates of the walls' nodes at the step's end. Each part is a launch of its own. */

enum { WORK, DISSIPATED, LOAD_HEAT, TALLIED };
enum { LIFT, MOVE, COUNT, REST };

static inline double move_of(const Arguments *a, long wall) {
    return a->motion[a->start + wall] - a->u[a->offsets[wall]];
}

/* What the walls' move adds to the source of one node near them. */
static inline double lift_at(const Arguments *a, long near) {
    double lift = 0;
    for (long link = a->lift_from[near]; link < a->lift_from[near + 1]; link++)
        lift += a->lift_value[link] * move_of(a, a->lift_other[link]);
    return lift;
}

static inline double work_of(const Arguments *a, long wall, double w, int j, int i) {
    const long at = a->offsets[wall];
    const double u = a->u[at], v = a->v[at], move = a->scale * a->d[at];
    const double rate = a->motion[a->start + a->walls + wall];
    double tension = 0;
    for (long link = a->rows_from[wall]; link < a->rows_from[wall + 1]; link++) {
        const long other = a->rows_other[link];
        const double rise = (a->u[other] - u) + 0.5 * a->scale * (a->d[other] - a->d[at]);
        tension += a->rows_value[link] * rise;
    }
    const double pushed = force(tension, mean_restoring_force(a, j, i, u, move), -0.0);
    const double kinetic = mass_at(a, j, i) * (rate * rate - v * v) / 2;
    return w * (kinetic + move * (beta_at(a, j, i) * move / a->dt - pushed));
}

static inline double weight_of(const Arguments *a, long at) {
    return weight_x_at(a, at / a->width, at % a->width) * weight_y_at(a, at / a->width, at % a->width);
}

static inline void at_item(const Arguments *a, long k) {
    if (k < a->nears) {
        const long at = a->near[k];
        if (a->part == LIFT) a->source[at] += lift_at(a, k);
        /* The step counts all of its source as work, but the lift is none. */
        if (a->part == COUNT)
            a->budget[TALLIED * k + WORK] -= weight_of(a, at) * a->scale * a->d[at] * lift_at(a, k);
    }
    if (k < a->walls) {
        const long at = a->offsets[k];
        const double w = weight_of(a, at);
        if (a->part == MOVE) a->d[at] = move_of(a, k) / a->scale;
        if (a->part == COUNT && w > 0)
            a->budget[TALLIED * k + WORK] += work_of(a, k, w, at / a->width, at % a->width);
        if (a->part == REST) {
            a->u[at] = a->motion[a->start + k];
            a->v[at] = a->motion[a->start + a->walls + k];
            a->d[at] = 0;
        }
    }
}
