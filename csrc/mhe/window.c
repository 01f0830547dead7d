/* The likeliest path through the window's readings, by the method of Gauss and Newton with multiple shooting. The
 * factor outlives a solve. So the next one's first iteration only adds a stage, and a reading that leaves the window
 * already has its part in the arrival cost. */
#include "stages.h"

#define MHE_MOST_ITERATIONS 100

/* How far from the optimum each entry of a solved path may be, in its own deviations. */
#define MHE_TOLERANCE MPC_REAL(1e-3)

/* What is left to go after a step is taken to be between these multiples of it. */
#define MHE_LEAST_LEFT MPC_REAL(0.25)
#define MHE_MOST_LEFT MPC_REAL(20)

/* Steps that no longer shrink are put down to rounding, where that can explain them, up to this many deviations. */
#define MHE_MOST_BLUR MPC_REAL(0.25)

/* The shares of a step that may be taken. */
#define MHE_LEAST_SHARE MPC_REAL(1e-3)
#define MHE_MOST_SHARE MPC_REAL(8)

/* After a step of so many deviations, an integrator looks at its mesh again. */
#define MHE_FAR MPC_REAL(3)

/* Linearises and filters the next stage that needs it. */
static int mhe_factorise_next(const mhe_estimator *e, int refines)
{
    const int k = e->live->factored;
    int status;
    if (k == 0) {
        mhe_begin(e, 0, e->arrival);
    } else {
        if ((status = mhe_call_model(e, mhe_stage_at(e, mhe_dims_of(e), k - 1).z, k, 1, refines))) return status;
        mhe_predict(e, k - 1, k);
    }
    if (k >= e->live->anchored) {
        if ((status = mhe_call_measure(e, k))) return status;
        mhe_correct(e, k);
    }
    if (!mhe_finish(e, k)) return MPC_NUMERICAL;
    e->live->factored++;
    return MPC_SOLVED;
}

/* Moves the oldest reading into the arrival cost, which is then the filter's belief at that reading's stage. */
static int mhe_slide(const mhe_estimator *e)
{
    const mhe_dims n = mhe_dims_of(e);
    mhe_live *live = e->live;
    while (live->factored <= live->anchored) {
        const int status = mhe_factorise_next(e, 0);
        if (status) return status;
    }
    const mhe_stage s = mhe_stage_at(e, n, live->anchored);
    for (int i = 0; i < n.z; i++) e->arrival[i] = (mpc_io)((mpc_real)s.z[i] + s.mean[i]);
    mpc_store_columns(n.z, n.z, s.S, e->arrival + n.z);
    live->first = mhe_slot_of(e, n, live->anchored) - 1;
    live->count -= live->anchored;
    live->factored -= live->anchored;
    live->anchored = 1;
    return MPC_SOLVED;
}

static int mhe_add_stage(const mhe_estimator *e)
{
    const mhe_dims n = mhe_dims_of(e);
    mhe_live *live = e->live;
    if (!live->count) {
        mhe_copy(n.z * (n.z + 1), mhe_belief(e), e->arrival);
        mhe_copy(n.z, e->arrival, mhe_stage_at(e, n, 0).z);
        live->count = live->anchored = live->started;
        live->factored = 0;
    }
    const int status = live->count - live->anchored == mhe_sizes_of(e).window ? mhe_slide(e) : 0;
    if (!status) mhe_copy(n.record, mhe_stage_at(e, n, MHE_FILTER).z, mhe_stage_at(e, n, live->count++).z);
    return status;
}

/* A step d and the one before it, each entry in its own deviations. */
typedef struct {
    mpc_real size;               /* the largest entry of d */
    mpc_real square, last, both; /* d'd, the same of the last, and their product */
    mpc_real blur;               /* the size that rounding could give it */
} mhe_progress;

MPC_INLINE mpc_real mhe_rounding_of(const mpc_function *f)
{
    return MPC_EPSILON + (f->noise ? (mpc_real)f->noise->share : 0);
}

/* An early stage's own deviation is before the later readings, and may be vast. The last stage's then stands in. */
static mhe_progress mhe_measure_step(const mhe_estimator *e, int is_first)
{
    const mhe_dims n = mhe_dims_of(e);
    const mhe_stage end = mhe_stage_at(e, n, e->live->count - 1);
    const mpc_real rounding = mhe_rounding_of(e->model) + mhe_rounding_of(e->measure);
    mhe_progress g = {0, 0, 0, 0, 0};
    for (int k = 0; k < e->live->count; k++) {
        const mhe_stage s = mhe_stage_at(e, n, k);
        for (int i = 0; i < n.z; i++) {
            const mpc_real least = rounding / MHE_TOLERANCE * (mpc_real)s.z[i], d = s.step[i];
            const mpc_real weight =
                1 / (mpc_min(s.variance[i], end.variance[i]) + least * least + MPC_SMALLEST / MPC_EPSILON);
            const mpc_real last = is_first ? 0 : s.last_step[i];
            g.size = mpc_max(g.size, weight * d * d);
            g.square += weight * d * d;
            g.last += weight * last * last;
            g.both += weight * last * d;
        }
    }
    g.size = mpc_is_finite(g.square) ? mpc_sqrt(g.size) : MPC_LARGEST;
    for (int i = 0; i < n.z; i++)
        if (end.variance[i] > 0) g.blur = mpc_max(g.blur, mpc_abs((mpc_real)end.z[i]) / mpc_sqrt(end.variance[i]));
    for (int k = e->live->anchored; k < e->live->count; k++) {
        const mhe_stage s = mhe_stage_at(e, n, k);
        for (int i = 0; i < n.y; i++)
            if (!mhe_is_lost(s.y[i])) g.blur = mpc_max(g.blur, mpc_abs((mpc_real)s.y[i] / mhe_deviation(n, s.V, i)));
    }
    g.blur = mpc_min(16 * rounding * g.blur, MHE_MOST_BLUR);
    return g;
}

/* Aitken's relaxation: the share of a step that would cancel it, if it changes as it did over the last `share`. That
 * damps a swing and hastens a crawl. Where steps grow the same way, the path is leaving a saddle, and moves only
 * double. */
static mpc_real mhe_relax(mhe_progress g, mpc_real share)
{
    const mpc_real fall = g.last - g.both, change = g.last - 2 * g.both + g.square;
    if (fall > 0 && change > 0) return mpc_clip(share * fall / change, MHE_LEAST_SHARE, MHE_MOST_SHARE);
    return mpc_clip(2 * share * mpc_sqrt(g.last / g.square), MHE_LEAST_SHARE, mpc_max(share, 1));
}

/* For a step whose size is `ratio` times the last one's. */
static int mhe_has_converged(mhe_progress g, mpc_real ratio, mpc_real share)
{
    const mpc_real left = ratio < 1 ? mpc_max(ratio / (1 - ratio), share - 1) : MHE_MOST_LEFT;
    if (g.size * mpc_clip(left, MHE_LEAST_LEFT, MHE_MOST_LEFT) <= MHE_TOLERANCE) return 1;
    return 2 * ratio > 1 && g.size <= g.blur;
}

/* Goes this share of the way along a new step, or `again` along the last. */
static void mhe_move(const mhe_estimator *e, mpc_real share, int again)
{
    const mhe_dims n = mhe_dims_of(e);
    for (int k = 0; k < e->live->count; k++) {
        const mhe_stage s = mhe_stage_at(e, n, k);
        for (int i = 0; i < n.z; i++) {
            if (!again) s.last_z[i] = (mpc_real)s.z[i], s.last_step[i] = s.step[i];
            s.z[i] = mhe_inside(e, i, s.last_z[i] + share * s.last_step[i]);
        }
    }
    e->live->factored = 0;
}

static int mhe_iterate(const mhe_estimator *e, int refines)
{
    while (e->live->factored < e->live->count) {
        const int status = mhe_is_told_to_stop(e) ? (int)MPC_TIME_LIMIT : mhe_factorise_next(e, refines);
        if (status) return status;
    }
    return mhe_is_told_to_stop(e) ? (int)MPC_TIME_LIMIT : mhe_find_step(e, 0, e->live->count - 1);
}

MPC_API int mhe_solve_window(const mhe_estimator *e)
{
    mpc_real share = 1, size = 0;
    int status = mhe_add_stage(e);
    if (status) return status;
    while (e->live->iterations < MHE_MOST_ITERATIONS) {
        const int is_first = !e->live->iterations++, can_go_back = !is_first && share > MHE_LEAST_SHARE;
        status = mhe_iterate(e, size > MHE_FAR);
        if (mhe_sizes_of(e).linear) return status;

        /* The last move went too far if it left the functions' domain, if their linearisation there shuts out the
         * bounds, or if the new step would undo more than all of the last. */
        int goes_back = can_go_back && (status == MPC_NUMERICAL || status == MPC_INFEASIBLE);
        if (status != MPC_SOLVED && !goes_back) return status;
        if (status == MPC_SOLVED) {
            const mhe_progress g = mhe_measure_step(e, is_first);
            const mpc_real relaxed = is_first ? 1 : mhe_relax(g, share);
            if (mhe_has_converged(g, is_first ? MPC_REAL(0.5) : g.size / size, relaxed)) return MPC_SOLVED;
            goes_back = can_go_back && -g.both > g.last;
            if (!goes_back) share = relaxed, size = g.size;
        }
        if (goes_back) share = mpc_min(share, 1) / 2;
        mhe_move(e, share, goes_back);
    }
    return MPC_MAX_ITER;
}
