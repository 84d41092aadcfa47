/* The end of the paper's step, as `finish` of backends/cpu/implicit.py takes it, ghosts included. */
static inline void at_node(const Arguments *a, int j, int i, double *results) {
    const long at = j * a->width + i;
    const double d = fma(a->stretch, a->d[at], a->d[at]), u = a->u[at];
    const double v = fma(2 / a->dt, d, -a->v[at]);
    const double of_d = (a->next_dt / a->dt) * (a->next_dt / a->dt);
    a->u[at] = u + d;
    a->v[at] = v;
    a->d[at] = fma(a->next_dt + of_d * a->dt, v, -of_d * d);
#if RESULTS
    const double w = weight_x_at(a, j, i) * weight_y_at(a, j, i);
    const double source = source_at(a, j, i, a->uniform) + noise_at(a, j, i);
    if (w == 0) return;
    results[WORK] += free_x_at(a, j, i) * free_y_at(a, j, i) * w * d * source;
    results[DISSIPATED] += w * d * beta_at(a, j, i) * d * (1 / a->dt);
#if STRENGTHS_CHANGE
    const double ends = change_potential_energy(a, j, i, u) + change_potential_energy(a, j, i, u + d);
    results[WORK] += 0.5 * w * ends;
#endif
#endif
}
