/* The kinetic, the gradient and the potential energy density at a node, each times its share.
   Each edge gives half of its energy to either end. */
static inline double3 energies_at(const Arguments *a, int j, int i) {
    const long at = j * a->width + i;
    const double u = a->u[at];
    Around n = rises(around(a->u, at, a->width), u);
    #pragma unroll
    for (int k = 0; k < REACH; k++) {
        n.west[k] *= n.west[k];
        n.east[k] *= n.east[k];
        n.south[k] *= n.south[k];
        n.north[k] *= n.north[k];
    }
    const double stretching = 0.5 * weighted(a, j, i, n);
    return energy_densities(mass_at(a, j, i), a->v[at], stretching, potential_energy(a, j, i, u));
}
