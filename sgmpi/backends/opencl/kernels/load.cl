/* A loaded node in the paper's step, as in schemes/implicit/loads.py, where there is no capacitor.
   Before the iteration it adds to the source, and after it to the budget. */
static inline void at_item(const Arguments *a, long k) {
    const long at = a->offsets[k];
    const double length = a->weights[k] * a->length[k], admittance = a->admittance[k];
#ifdef HAS_temperature
    const int j = at / a->width, i = at % a->width;
    const double4 words = words_at(a, j, i, a->stream);
    const double variance = 2 * a->resistance[k] / (length * a->dt) * temperature_at(a, j, i);
    const double voltage = normal(variance, words.s0, words.s1);
#else
    const double voltage = 0;
#endif
    const double drive = admittance * voltage - a->stiffness * a->u[at];
    if (!a->is_solved) {
        a->source[at] += a->length[k] * drive;
        return;
    }
    const double d = fma(a->stretch, a->d[at], a->d[at]);
    const double current = admittance * (d / a->dt - voltage);
    const double heat = length * a->resistance[k] * current * current * a->dt;
    global double *budget = a->budget + TALLIED * k;
    budget[WORK] -= length * (d * drive + current * voltage * a->dt);
    budget[DISSIPATED] += heat;
    budget[LOAD_HEAT] += heat;
}
