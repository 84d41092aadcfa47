/* The INTEGRALS of backends/cpu/energy.py. */
static inline void at_node(const Arguments *a, int j, int i, double *results) {
    const double w = weight_x_at(a, j, i) * weight_y_at(a, j, i);
    const double3 energies = w * energies_at(a, j, i);
    results[0] += energies.s0;
    results[1] += energies.s1;
    results[2] += energies.s2;
    results[3] += fabs(energies.s2);
    results[4] += w * share_at(a, j, i) * a->u[j * a->width + i];
    results[5] += w * share_at(a, j, i) * a->v[j * a->width + i];
}
