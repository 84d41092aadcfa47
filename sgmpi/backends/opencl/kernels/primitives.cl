/* What the functions of model/ and the formulas call, where OpenCL has no function of its own. */

/* The value, negated if the last bit of `other` is set. */
static inline double negated_if_odd(double value, double other) {
    return as_double(as_ulong(value) ^ (as_ulong(other) << 63));
}

/* m between sqrt(1/2) and sqrt(2), and e, with x = m 2^e. */
static inline double2 fraction_and_exponent(double x) {
    const long exponent = (as_long(x) - as_long(M_SQRT1_2)) >> 52;
    return (double2)(as_double(as_long(x) - (exponent << 52)), (double)(int)exponent);
}

/* The remainder that has the divisor's sign. */
static inline double modulo(double a, double b) {
    const double rest = fmod(a, b);
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

/* J_n for n = 0 or 1. Up to 20, the midpoint rule takes Bessel's integral to round-off, and from
   there on Hankel's expansion does. */
static double bessel(int n, double x) {
    const double size = fabs(x);
    if (size < 20) {
        double sum = 0;
        for (int k = 0; k < 16; k++) {
            const double s = sinpi((k + 0.5) / 32);
            sum += n ? s * sin(x * s) : cos(x * s);
        }
        return sum / 16;
    }
    double p = 0, q = 0, term = 1;
    for (int k = 1; k < 32; k += 2) {
        p += term;
        term *= (4 * n - (2 * k - 1) * (2 * k - 1)) / (8 * k * size);
        q += term;
        term *= -(4 * n - (2 * k + 1) * (2 * k + 1)) / (8 * (k + 1) * size);
    }
    const double c = cos(size), s = sin(size);
    const double wave = n ? sign(x) * (p * (s - c) + q * (s + c)) : p * (s + c) - q * (s - c);
    return wave / sqrt(M_PI * size);
}

static inline double bessel_j0(double x) { return bessel(0, x); }
static inline double bessel_j1(double x) { return bessel(1, x); }
