/* The residual r of the paper's step at a node, and the sums of schemes/implicit/iteration.py.
   The first round of a step also draws the noise and forms b. */

enum { RR, DD, DR, DJD, BB, CHANGE_SQUARED, D_SQUARED, U_SQUARED, B_SQUARED, DIAGONAL_SQUARED };

static inline double known_at(const Arguments *a, int j, int i, double w) {
    const long at = j * a->width + i;
    double source = source_at(a, j, i, a->uniform);
#ifdef HAS_temperature
    const double4 words = words_at(a, j, i, 0);
    const double variance = force_variance(beta_at(a, j, i), temperature_at(a, j, i), w, a->dt);
    source += a->noise[at] = normal(variance, words.s0, words.s1);
#endif
    const double tension = weighted(a, j, i, rises(around(a->u, at, a->width), a->u[at]));
    return step_known(mass_at(a, j, i), a->v[at], a->dt, tension, source);
}

static inline void at_node(const Arguments *a, int j, int i, double *results) {
    const long at = j * a->width + i;
    const double w = weight_x_at(a, j, i) * weight_y_at(a, j, i), mass = mass_at(a, j, i);
    const double is_free = free_x_at(a, j, i) * free_y_at(a, j, i);
    const double w_per_mass = mass > 0 ? w / mass : w, u = a->u[at], d = a->d[at];
    const double coupling = 0.5 * weighted(a, j, i, rises(around(a->d, at, a->width), d));
    const double b = a->is_first ? is_free * known_at(a, j, i, w) : a->b[at];
    const double diagonal = step_diagonal(mass, beta_at(a, j, i), a->dt) + loads_at(a, j, i);
    const double product = step_product(diagonal, d, coupling);
    const double2 restoring = mean_and_change(a, j, i, u, d);
    const double r = is_free * step_residual(b, product, restoring.s0);
    a->r[at] = r;
    if (a->is_first) {
        a->b[at] = b;
        results[BB] += w_per_mass * b * b;
    }
    results[RR] += w_per_mass * r * r;
    results[DD] += w * d * mass * d;
    results[DR] += w * d * r;
    results[DJD] += w * d * (product + restoring.s1);
#if IS_STIFF
    const double change = d - a->before[at];
    const double scaled = b / (diagonal > 0 ? diagonal + a->least_tension : 1);
    a->before[at] = d;
    results[CHANGE_SQUARED] += w * change * change;
    results[D_SQUARED] += w * d * d;
    results[U_SQUARED] += w * u * u;
    results[B_SQUARED] += w * scaled * scaled;
    results[DIAGONAL_SQUARED] += w_per_mass * (diagonal * d) * (diagonal * d);
#endif
}
