/* The instructions `factor` and `solve` of batch/code.py, for a Team.

   An elimination is a recurrence along the line. Here each node joins its own step with that of the
   node 1, 2, 4, ... places before it, so the whole line takes log2(NODES) rounds. */

#define EVERY_GAP for (int gap = 1; gap < NODES; gap *= 2)

/* The rows that lie so many places before, or `otherwise` where the line has none. */
static inline Rows before(Team *team, Rows x, int places, double otherwise) {
    const Line line = shown(team, x);
    EACH x.of[p] = ROW - places >= 0 && ROW - places < NODES ? IN_LINE(line, ROW - places) : otherwise;
    return x;
}

/* Solves e[j] = given[j] + link[j] e[j - direction]. */
static inline Rows recurrence(Team *team, Rows e, Rows link, int direction) {
    EVERY_GAP {
        const Rows far = before(team, e, direction * gap, 0);
        const Rows far_link = before(team, link, direction * gap, 0);
        EACH {
            e.of[p] = fma(link.of[p], far.of[p], e.of[p]);
            link.of[p] *= far_link.of[p];
        }
    }
    return e;
}

static inline double first_less_last(Team *team, Rows x) {
    const Line line = shown(team, x);
    return IN_LINE(line, 0) - IN_LINE(line, NODES - 1);
}

typedef struct { double shift, lower, upper, seam, is_free; } Band;
typedef struct { Rows inverse, lower, upper, seam; } Factors;

/* Each node keeps a share k' = (a k + b)/(c k + 1) of its pivot, if the one before it keeps k.
   All three numbers are positive, so joining two such maps loses no digit. */
static inline Factors factored(Team *team, const Band *band) {
    Rows a, b, c, kept;
    EACH {
        const double pivot = band[p].shift + band[p].upper;
        a.of[p] = c.of[p] = band[p].is_free * band[p].lower / pivot;
        b.of[p] = band[p].is_free != 0 ? band[p].shift / pivot : 1;
    }
    EVERY_GAP {
        const Rows far_a = before(team, a, gap, 1), far_b = before(team, b, gap, 0);
        const Rows far_c = before(team, c, gap, 0);
        EACH {
            const double scale = 1 / (c.of[p] * far_b.of[p] + 1), own = a.of[p];
            a.of[p] = scale * (own * far_a.of[p] + b.of[p] * far_c.of[p]);
            b.of[p] = scale * (own * far_b.of[p] + b.of[p]);
            c.of[p] = scale * (c.of[p] * far_a.of[p] + far_c.of[p]);
        }
    }
    EACH kept.of[p] = (a.of[p] + b.of[p]) / (c.of[p] + 1);
    kept = before(team, kept, 1, 1);
    Factors f;
    EACH {
        const Band own = band[p];
        f.inverse.of[p] = own.is_free / (own.shift + own.lower * kept.of[p] + own.upper);
        f.lower.of[p] = own.lower * f.inverse.of[p];
        f.upper.of[p] = own.upper * f.inverse.of[p];
        f.seam.of[p] = HAS_SEAM * f.inverse.of[p] * ((ROW == 0) - (ROW == NODES - 1));
    }
#if HAS_SEAM
    /* The response to a unit at the first node, less one at the last, gives the seam's factors. */
    f.seam = recurrence(team, recurrence(team, f.seam, f.lower, 1), f.upper, -1);
    const double strength = band[0].seam / (1 + band[0].seam * first_less_last(team, f.seam));
    EACH f.seam.of[p] *= strength;
#endif
    return f;
}

/* The System of batch/code.py at one node. C has no empty array, so each ends with a spare. */
typedef struct {
    double u, guess, known, shift, inverse, lower, upper, seam, is_free;
    double weight, weight_of_r, weight_of_d, tolerance, least, least_per_d, stalled;
    double couplings[COUPLINGS + 1];
    int next[COUPLINGS + 1];
    Leaves leaves;
} Node;

/* What a residual gives: the start of the correction, the terms of d.r and d.A d, |r| and |d|. */
typedef struct { Rows e, dr, dad; double norm, norm_d; } Residual;

static inline Residual residual_of(Team *team, const Node *s, Rows d) {
    Residual found;
    Rows rr, dd;
    const Line line = shown(team, d);
    EACH {
        const double own = d.of[p];
        double coupling = 0;
        #pragma unroll
        for (int k = 0; k < COUPLINGS; k++)
            coupling = fma(s[p].couplings[k], IN_LINE(line, s[p].next[k]) - own, coupling);
        const double product = step_product(s[p].shift, own, coupling);
        const double mean = mean_restoring_force(s[p].leaves, s[p].u, own);
        const double r = s[p].is_free * step_residual(s[p].known, product, mean);
        rr.of[p] = s[p].weight_of_r * r * r;
        dd.of[p] = s[p].weight_of_d * own * own;
        found.dr.of[p] = s[p].weight * own * r;
        found.dad.of[p] = s[p].weight * own * product;
        found.e.of[p] = s[p].inverse * r;
    }
    found.norm = sqrt(reduced(team, rr, NODES, true));
    found.norm_d = sqrt(reduced(team, dd, NODES, true));
    return found;
}

static inline bool is_open(const Node *s, Residual r, double first, double last) {
    const double passing = passing_norm(s->tolerance, s->least, s->least_per_d, r.norm_d, first);
    return (r.norm > passing) & ((last > r.norm) | (r.norm > s->stalled));
}

static inline Rows solved(Team *team, const Node *s, long rounds) {
    Rows d, lower, upper;
    EACH d.of[p] = s[p].guess, lower.of[p] = s[p].lower, upper.of[p] = s[p].upper;
    Residual r = residual_of(team, s, d);
    const double first = r.norm;
    double last = INFINITY;
    bool goes_on = is_open(s, r, first, last);
    do {
        Rows e = recurrence(team, recurrence(team, r.e, lower, 1), upper, -1);
#if HAS_SEAM
        const double across = first_less_last(team, e);
        EACH e.of[p] -= across * s[p].seam;
#endif
        EACH d.of[p] += goes_on ? e.of[p] : 0;
        last = r.norm;
        r = residual_of(team, s, d);
        goes_on &= is_open(s, r, first, last);
    } while (goes_on & (--rounds > 0));
    /* d.r is the energy that the step would gain through its residual. The stretch makes it 0. */
    const double gain = reduced(team, r.dr, NODES, true), size = reduced(team, r.dad, NODES, true);
    double stretch = 0.5 * size > fabs(gain) ? gain / size : 0;
    if (goes_on || !isfinite(r.norm + r.norm_d)) stretch = NAN;
    EACH d.of[p] = fma(stretch * s[p].is_free, d.of[p], d.of[p]);
    return d;
}
