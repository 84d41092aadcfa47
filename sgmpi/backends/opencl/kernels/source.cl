/* What drives a node, as in model/source.py. `uniform` is the part of F that all nodes share. */

enum { WORK, DISSIPATED, LOAD_HEAT, TALLIED };

static inline double source_at(const Arguments *a, int j, int i, double uniform) {
    const double varying = steady_at(a, j, i) + forcing_at(a, j, i);
    return HAS_uniform_share ? fma(uniform, uniform_share_at(a, j, i), varying) : varying;
}

#ifdef HAS_temperature
/* An owned node's four random words. Each stream is independent. */
static inline double4 words_at(const Arguments *a, int j, int i, ulong stream) {
    return philox(a->seed, a->first_node + j * a->nodes_in_a_row + i, a->draw + (stream << 60));
}
#endif
