/* What an estimator holds for each reading, and the steps that its files share.
 * The path is a z for each stage, along which f and h are linearised. Means and steps are measured from it. */
#ifndef MPC_MHE_STAGES_H
#define MPC_MHE_STAGES_H

#include "layout.h"
#include "mhe.h"

/* The filter's stage, which is apart from the window's 0, 1, ... */
enum { MHE_FILTER = -1 };

typedef struct {
    mpc_io *z, *u, *p, *y, *mesh, *G, *V; /* its record */
    mpc_real *mean, *S, *variance;        /* given the readings up to its own */
    mpc_real *step;                       /* to the most likely z, given them all */
    mpc_real *unbounded;                  /* that step, were there no bounds */
    mpc_real *last_z, *last_step;         /* of the last iteration */
    mpc_real *in_time, *by_y;             /* the reflectors of its two updates */
} mhe_stage;

#ifdef MHE_FIXED_SIZES
MPC_INLINE mhe_sizes mhe_sizes_of(const mhe_estimator *e)
{
    const mhe_sizes sizes = MHE_FIXED_SIZES;
    (void)e;
    return sizes;
}
MPC_INLINE int mhe_may_call_black_boxes(void) { return 0; }
#else
MPC_INLINE mhe_sizes mhe_sizes_of(const mhe_estimator *e) { return e->sizes; }
MPC_INLINE int mhe_may_call_black_boxes(void) { return 1; }
#endif

MPC_INLINE mhe_dims mhe_dims_of(const mhe_estimator *e) { return mhe_measure_sizes(mhe_sizes_of(e), mpc_pad(1)); }
MPC_INLINE mpc_real *mhe_scratch(const mhe_estimator *e) { return (mpc_real *)e->reals; }

/* Which record stage k has. That stays the same while the window moves on. */
MPC_INLINE int mhe_slot_of(const mhe_estimator *e, mhe_dims n, int k)
{
    if (k == MHE_FILTER || !n.slots) return 0;
    return 1 + e->live->first + k - (e->live->first + k < n.slots ? 0 : n.slots);
}

MPC_INLINE mhe_stage mhe_stage_at(const mhe_estimator *e, mhe_dims n, int k)
{
    const int slot = mhe_slot_of(e, n, k);
    mhe_stage s;
    s.z = e->records + slot * n.record;
    s.u = s.z + n.z, s.p = s.u + n.u, s.y = s.p + n.p, s.mesh = s.y + n.y, s.G = s.mesh + 1, s.V = s.G + n.z * n.q;
    s.mean = mhe_scratch(e) + n.scratch + slot * n.stage;
    s.variance = s.mean + n.zp, s.step = s.variance + n.zp, s.unbounded = s.step + n.zp;
    s.last_z = s.unbounded + n.zp, s.last_step = s.last_z + n.zp, s.S = s.last_step + n.zp;
    s.in_time = s.S + n.zp * (n.z + 1), s.by_y = s.in_time + n.z * n.in_time;
    return s;
}

MPC_INLINE int mhe_is_lost(mpc_io reading) { return reading != reading; }

/* The deviation of reading i, apart from what it shares with the later ones. It has either sign. */
MPC_INLINE mpc_real mhe_deviation(mhe_dims n, const mpc_io *V, int i)
{
    return (mpc_real)V[n.V > n.y ? i * n.y + i : i];
}

MPC_INLINE const mpc_io *mhe_belief(const mhe_estimator *e) { return e->live->started ? e->estimate : e->start; }

/* The nearest value that entry i of z may have. */
MPC_INLINE mpc_io mhe_inside(const mhe_estimator *e, int i, mpc_real value)
{
    return (mpc_io)(mhe_sizes_of(e).capacity ? mpc_clip(value, (mpc_real)e->lower[i], (mpc_real)e->upper[i]) : value);
}

MPC_INLINE int mhe_is_told_to_stop(const mhe_estimator *e) { return e->clock && *e->clock && (*e->clock)(); }

MPC_HELPER void mhe_copy(int count, const mpc_io *from, mpc_io *out)
{
    for (int i = 0; i < count; i++) {
        out[i] = from[i];
        MPC_KEEP_LOOP;
    }
}

/* ---- functions.c. Each leaves its value in `evaluation`, with any Jacobian after room for the longest. It returns 0,
 * MPC_NUMERICAL or MHE_INTERRUPTED. ---- */

/* f at z, with the rest from stage k. Where it `refines`, the integrator may choose a finer mesh. */
MPC_API int mhe_call_model(const mhe_estimator *e, const mpc_io *z, int k, int differentiates, int refines);

/* h - y at stage k, with zeros for the readings that are lost. */
MPC_API int mhe_call_measure(const mhe_estimator *e, int k);

/* The columns of each one's Jacobian. */
MPC_INLINE int mhe_model_columns(const mhe_estimator *e, mhe_dims n)
{
    return mhe_sizes_of(e).model_by_z ? n.z : n.x + n.u;
}
MPC_INLINE int mhe_measure_columns(const mhe_estimator *e, mhe_dims n)
{
    return mhe_sizes_of(e).measure_by_z ? n.z : n.x;
}

/* An angle, less the nearest whole number of turns. */
MPC_API mpc_io mhe_wrapped(mpc_io angle);

/* ---- smoother.c ---- */

/* Sets the mean and S of stage k. */
MPC_API void mhe_begin(const mhe_estimator *e, int k, const mpc_io *belief);

/* Likewise from stage `from`, after mhe_call_model there. */
MPC_API void mhe_predict(const mhe_estimator *e, int from, int k);

/* Takes in the readings of stage k, after mhe_call_measure. */
MPC_API void mhe_correct(const mhe_estimator *e, int k);

/* Sets its variance. Returns whether that and its mean are finite. */
MPC_API int mhe_finish(const mhe_estimator *e, int k);

/* Sets the step of stages first..last. It is affine in the coordinates that the readings leave free: xi at the last
 * stage, and then q for each time update from the last back. Those are standard normal, so zero, or NULL, is
 * likeliest. */
MPC_API void mhe_smooth(const mhe_estimator *e, int first, int last, const mpc_real *coordinates);

/* slopes = how entry i of stage k's step changes with those coordinates. It leaves out the last ones, which are
 * zero. */
MPC_API void mhe_find_slopes(const mhe_estimator *e, int k, int i, int last, mpc_real *slopes);

/* ---- bounds.c ---- */

/* As mhe_smooth, for the likeliest coordinates that keep the bounds. */
MPC_API int mhe_find_step(const mhe_estimator *e, int first, int last);

/* ---- window.c ---- */

/* Adds the filter's record to the window, with its z as the first guess, and solves that. */
MPC_API int mhe_solve_window(const mhe_estimator *e);

#endif
