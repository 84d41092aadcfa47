/* The TEAM of work-items that steps one run of a batch: a work-group, or one item for a point.

   A value with a row for each node lies in the registers, with PIECES rows in each item. A single
   number is the same in all items, so they all take the same way to each barrier. Loops with a
   barrier are tested only at their end: PoCL compiles other forms slowly, and some wrongly. */

typedef struct { double of[PIECES]; } Rows;
typedef struct { int of[PIECES]; } Places;
typedef struct { local double *shared; int side, item; } Team;

#define EACH _Pragma("unroll") for (int p = 0; p < PIECES; p++)
#define ROW (p * TEAM + team->item)

#if TEAM > 1
/* Other items write to a record too, which the compiler must not assume away. */
typedef volatile global double *Record;
#define MEET() barrier(CLK_LOCAL_MEM_FENCE | CLK_GLOBAL_MEM_FENCE)

/* Lets all items read all rows, up to the next barrier. The two sides of the local memory take
   turns, so a fast item never writes where a slow one still reads. */
typedef local const double *Line;
#define IN_LINE(line, row) (line)[row]

static inline local double *next_side(Team *team) {
    team->side = TEAM * PIECES - team->side;
    return team->shared + team->side;
}

static inline Line shown(Team *team, Rows x) {
    local double *line = next_side(team);
    EACH line[ROW] = x.of[p];
    barrier(CLK_LOCAL_MEM_FENCE);
    return line;
}

static inline double joined(double a, double b, bool is_sum) {
    return is_sum ? a + b : a > b || isnan(a) ? a : b;
}

/* The sum or the greatest of the first rows, always in one order. */
static inline double reduced(Team *team, Rows x, int rows, bool is_sum) {
    enum { PARTS = 8 };
    const Line line = shown(team, x);
    local double *parts = next_side(team);
    if (team->item < PARTS) {
        double part = is_sum ? 0 : -INFINITY;
        for (int row = team->item; row < rows; row += PARTS) part = joined(part, line[row], is_sum);
        parts[team->item] = part;
    }
    barrier(CLK_LOCAL_MEM_FENCE);
    double all = parts[0];
    #pragma unroll
    for (int k = 1; k < PARTS; k++) all = joined(all, parts[k], is_sum);
    return all;
}
#else
typedef global double *Record;
typedef double Line;
#define MEET()
#define IN_LINE(line, row) (line)
#define shown(team, x) (x).of[0]
#define reduced(team, x, rows, is_sum) (x).of[0]
#endif
