/* A stage of the explicit scheme, for march.cl. backends/cpu/explicit.py describes its sums. */

/* The columns of `plan`, which has a row for each stage. The last two are the drift's numbers, or
   where its values lie if those vary. */
enum { CLOSING, OPENING, UNIFORM, DRIFTS, TRAVEL, DECAY, PLANNED };
#define PLAN(column) a->plan.of[k * PLANNED + column]

#if HAS_travel
#define FLOW(name, column) \
    a->name[(long)PLAN(column) + a->name##_first + (long)j * a->name##_down + i * a->name##_along]
#else
#define FLOW(name, column) PLAN(column)
#endif

typedef double Carried; /* v */
typedef struct { double closing_work, opening_work, noise_work, loss, load_loss; } Sums;

static inline double fetch(const Arguments *a, int j, int i, double *v) {
    *v = a->v[j * a->width + i];
    return a->u[j * a->width + i];
}

static inline void put(const Arguments *a, int j, int i, double u, double v) {
    a->new_u[j * a->width + i] = u;
    a->new_v[j * a->width + i] = v;
}

static inline void stage(const Arguments *a, int k, int j, int i, Around n, double *position,
                         double *speed, bool is_counted, Sums *sums) {
    const double u = *position, v = *speed, moves = free_x_at(a, j, i) * free_y_at(a, j, i);
    const double w = weight_x_at(a, j, i) * weight_y_at(a, j, i);
    const double counted = w * moves * tally_at(a, j, i);

    double held = restoring_force(a, j, i, u);
    if (HAS_spring) held = fma(spring_at(a, j, i), u, held);
    const double source = source_at(a, j, i, PLAN(UNIFORM));
    const double acceleration =
        moves * per_mass_at(a, j, i) * force(tension_of(a, j, i, n, u), held, source);
    const double between = fma(PLAN(CLOSING), acceleration, v);
    const double kicked = fma(PLAN(OPENING), acceleration, between);
    if (IS_DRIVEN && is_counted) {
        sums->closing_work = fma(counted * source, v + between, sums->closing_work);
        sums->opening_work = fma(counted * source, between + kicked, sums->opening_work);
    }
#if STRENGTHS_CHANGE
    if (is_counted) {
        sums->closing_work += w * closing_potential_energy(a, j, i, u);
        sums->opening_work += w * opening_potential_energy(a, j, i, u);
    }
#endif
    *speed = kicked;
    if (HAS_travel && !PLAN(DRIFTS)) return;

    const double travel = FLOW(travel, TRAVEL);
    *position = fma(travel, kicked, u);
#if IS_DAMPED
    const double left = FLOW(decay, DECAY), after = left * kicked;
    *speed = after;
    if (is_counted) {
        const double loss = counted * mass_at(a, j, i) * ((kicked - after) * (kicked + after));
        sums->loss += loss;
        if (HAS_load_share) sums->load_loss += loss * load_share_at(a, j, i);
    }
#ifdef HAS_temperature
    const double mass = w * mass_at(a, j, i);
    if (moves * mass * (1 - left) > 0) {
        const double4 words = words_at(a, j, i, 0);
        const double2 noise = thermal_moves(temperature_at(a, j, i) / mass, travel, left, a->dt,
                                            words.s0, words.s1, words.s2, words.s3);
        *position += noise.s0;
        *speed += noise.s1;
        if (is_counted)
            sums->noise_work += tally_at(a, j, i) * mass * noise.s1 * (after + 0.5 * noise.s1);
    }
#endif
#endif
}

static inline void add_up(const Arguments *a, int k, long item, Sums sums) {
    global double *budget = a->budget + TALLIED * item;
    if (IS_DRIVEN || STRENGTHS_CHANGE) {
        budget[WORK] += 0.5 * PLAN(CLOSING) * sums.closing_work;
        budget[WORK] += 0.5 * PLAN(OPENING) * sums.opening_work;
    }
#ifdef HAS_temperature
    if (IS_DAMPED) budget[WORK] += sums.noise_work;
#endif
    if (IS_DAMPED) budget[DISSIPATED] += 0.5 * sums.loss;
    if (HAS_load_share) budget[LOAD_HEAT] += 0.5 * sums.load_loss;
}
