/* One reading: the filter's estimate, and then the window's, which falls back on it. */
#include "stages.h"

static int mhe_accepts(const mhe_estimator *e, const mpc_io *y, const mpc_io *u)
{
    const mhe_dims n = mhe_dims_of(e);
    int accepts = u || !e->live->started;
    for (int i = 0; i < n.y; i++) accepts &= mhe_is_lost(y[i]) || mpc_is_finite((mpc_real)y[i]);
    for (int j = 0; j < n.u && accepts && e->live->started; j++) accepts = mpc_is_finite((mpc_real)u[j]);
    return accepts;
}

/* Makes V a root for the readings that have arrived. Each of the others gets a noise that it shares with none. */
static MPC_RARE void mhe_leave_out_lost(const mhe_estimator *e, mhe_dims n, const mhe_stage *s)
{
    mpc_real *M = mhe_scratch(e), *root = M + n.yp * n.y;
    mpc_load_columns(n.y, n.y, s->V, M);
    mpc_zero(n.yp * n.y, root);
    for (int i = 0; i < n.y; i++) {
        if (!mhe_is_lost(s->y[i])) continue;
        for (int j = 0; j < n.y; j++) M[j * n.yp + i] = 0;
        root[i * n.yp + i] = 1;
    }
    mpc_triangularise(n.y, n.y, M, root + n.yp * n.y, 0);
    mpc_store_columns(n.y, n.y, root, s->V);
}

static void mhe_record(const mhe_estimator *e, const mpc_io *y, const mpc_io *u)
{
    const mhe_dims n = mhe_dims_of(e);
    const mhe_stage s = mhe_stage_at(e, n, MHE_FILTER);
    for (int i = 0; i < n.y; i++) s.y[i] = (mpc_io)(mpc_real)y[i];
    for (int j = 0; j < n.u; j++) s.u[j] = e->live->started ? (mpc_io)(mpc_real)u[j] : 0;
    *s.mesh = 0;
    mhe_copy(n.V, e->noise, s.V);
    if (mhe_sizes_of(e).correlated && !mpc_is_sound(n.y, s.y)) mhe_leave_out_lost(e, n, &s);
}

/* In place of a model that has failed. The readings can then still lead the estimate back into its domain. */
static MPC_RARE void mhe_stand_still(const mhe_estimator *e, mhe_dims n, const mpc_io *z)
{
    const int columns = mhe_model_columns(e, n);
    mhe_copy(n.x, z, e->evaluation);
    for (int i = 0; i < n.x; i++)
        for (int j = 0; j < columns; j++) e->evaluation[n.values + i * columns + j] = i == j;
}

/* Bounds often mark the domain of h, so where the prediction has left them, h is linearised at the nearest z inside. */
static int mhe_measure_prediction(const mhe_estimator *e, mhe_dims n, const mhe_stage *s)
{
    const int status = mhe_call_measure(e, MHE_FILTER);
    if (status != MPC_NUMERICAL || !n.capacity) return status;
    for (int i = 0; i < n.z; i++) {
        const mpc_real predicted = (mpc_real)s->z[i];
        s->z[i] = mhe_inside(e, i, predicted);
        s->mean[i] = predicted - (mpc_real)s->z[i];
    }
    return mhe_call_measure(e, MHE_FILTER);
}

static void mhe_start_filter(const mhe_estimator *e, mhe_dims n, const mhe_stage *s)
{
    mhe_copy(n.z, mhe_belief(e), s->z);
    mhe_begin(e, MHE_FILTER, mhe_belief(e));
}

/* The extended Kalman filter, from the last estimate. It leaves the new one in its stage's z and S. */
static int mhe_filter(const mhe_estimator *e)
{
    const mhe_dims n = mhe_dims_of(e);
    const mhe_stage s = mhe_stage_at(e, n, MHE_FILTER);
    mhe_start_filter(e, n, &s);
    const int moved = e->live->started ? mhe_call_model(e, s.z, MHE_FILTER, 1, 1) : 0;
    if (moved == MHE_INTERRUPTED) return moved;
    if (moved) mhe_stand_still(e, n, s.z);
    for (int i = 0; i < n.x && e->live->started; i++) s.z[i] = (mpc_io)(mpc_real)e->evaluation[i];
    if (e->live->started) mhe_predict(e, MHE_FILTER, MHE_FILTER);

    const int measured = mhe_measure_prediction(e, n, &s);
    if (measured == MHE_INTERRUPTED) return measured;
    if (!measured) mhe_correct(e, MHE_FILTER);
    int is_finite = mhe_finish(e, MHE_FILTER);
    for (int i = 0; i < n.z; i++) is_finite &= mpc_is_finite((mpc_real)s.z[i] + s.mean[i]);
    if (!is_finite) mhe_start_filter(e, n, &s);

    const int status = is_finite ? mhe_find_step(e, MHE_FILTER, MHE_FILTER) : (int)MPC_NUMERICAL;
    for (int i = 0; i < n.z; i++) s.z[i] = mhe_inside(e, i, (mpc_real)s.z[i] + (status ? s.mean : s.step)[i]);
    mpc_zero_stage(n.z, s.step);
    return moved || measured ? (int)MPC_NUMERICAL : status;
}

MPC_API int mhe_step(const mhe_estimator *e, const mpc_io *y, const mpc_io *u)
{
    const mhe_dims n = mhe_dims_of(e);
    mhe_live *live = e->live;
    if (!mhe_accepts(e, y, u)) return MPC_REFUSED;
    mhe_record(e, y, u);
    live->iterations = 0;
    int status = mhe_filter(e);
    if (n.slots && status != MPC_NUMERICAL && status != MHE_INTERRUPTED) status = mhe_solve_window(e);
    if (status != MPC_SOLVED && status != MPC_TIME_LIMIT) live->count = 0; /* its path is not to be trusted */
    if (status == MHE_INTERRUPTED) return status;

    const mhe_stage s = mhe_stage_at(e, n, live->count && status == MPC_SOLVED ? live->count - 1 : MHE_FILTER);
    for (int i = 0; i < n.z; i++) e->estimate[i] = mhe_inside(e, i, (mpc_real)s.z[i] + s.step[i]);
    mpc_store_columns(n.z, n.z, s.S, e->estimate + n.z);
    live->started = 1;
    live->probed += live->probed < 2;
    return live->status = status;
}

MPC_API void mhe_reset(const mhe_estimator *e)
{
    e->live->started = e->live->count = e->live->iterations = 0;
    e->live->status = MPC_REFUSED;
}

MPC_API void mhe_get_state(const mhe_estimator *e, mpc_io *x)
{
    for (int i = 0; i < mhe_dims_of(e).x; i++) x[i] = mhe_inside(e, i, (mpc_real)mhe_belief(e)[i]);
}

MPC_API int mhe_hand_parameters(const mhe_estimator *e, int rows, mpc_io *p)
{
    const mhe_dims n = mhe_dims_of(e);
    int changed = 0;
    for (int i = n.x; i < n.z; i++) {
        const mpc_io value = mhe_inside(e, i, (mpc_real)mhe_belief(e)[i]);
        for (int at = e->estimated[i - n.x]; at < rows * n.p; at += n.p) {
            changed |= p[at] != value;
            p[at] = value;
        }
    }
    return changed;
}
