/* The square-root Kalman filter along the path, and the smoother that runs its reflections backwards. Together they
 * solve the linearised window with no bounds, from a free first state. */
#include "stages.h"

MPC_API void mhe_begin(const mhe_estimator *e, int k, const mpc_io *belief)
{
    const mhe_dims n = mhe_dims_of(e);
    const mhe_stage s = mhe_stage_at(e, n, k);
    for (int i = 0; i < n.zp; i++) s.mean[i] = i < n.z ? (mpc_real)belief[i] - (mpc_real)s.z[i] : 0;
    mpc_load_columns(n.z, n.z, belief + n.z, s.S);
}

MPC_API void mhe_predict(const mhe_estimator *e, int from, int k)
{
    const mhe_dims n = mhe_dims_of(e);
    const mhe_stage before = mhe_stage_at(e, n, from), s = mhe_stage_at(e, n, k);
    const int columns = mhe_model_columns(e, n), used = mhe_sizes_of(e).model_by_z ? n.z : n.x;
    const mpc_io *value = e->evaluation, *jacobian = value + n.values;
    mpc_real *A = mhe_scratch(e), *defect = A + n.zp * n.z, *M = defect + n.zp, *carried = M + n.zp * n.q;

    mpc_zero(n.zp * (n.z + 1), A);
    for (int i = 0; i < n.z; i++) {
        for (int j = 0; j < used && i < n.x; j++) A[j * n.zp + i] = (mpc_real)jacobian[i * columns + j];
        if (i >= n.x) A[i * n.zp + i] = 1;
        defect[i] = (mpc_real)(i < n.x ? value[i] : before.z[i]) - (mpc_real)s.z[i];
    }
    for (int j = 0; j < mhe_sizes_of(e).state_angles; j++) /* the model may wrap those itself */
        defect[e->state_angles[j]] = (mpc_real)mhe_wrapped((mpc_io)defect[e->state_angles[j]]);

    mpc_load_columns(n.z, n.q, s.G, M);
    mpc_matmul(n.z, n.z, n.z, A, n.zp, before.S, 1, n.zp, NULL, carried, n.zp);
    mpc_matvec(n.z, n.z, A, before.mean, defect, defect);
    mpc_triangularise(n.z, n.q, M, s.in_time, n.in_time);
    mpc_copy_stage(n.z, defect, s.mean);
    mpc_copy(n.zp * n.z, carried, s.S);
}

/* Takes from reading i, and from its slopes, the noise that it shares with the later ones. */
static void mhe_decorrelate(const mhe_estimator *e, mhe_dims n, const mhe_stage *s, int i)
{
    const int columns = mhe_measure_columns(e, n);
    mpc_io *value = e->evaluation, *jacobian = value + n.values;
    for (int later = i + 1; later < n.y; later++) {
        const mpc_io share = s->V[later * n.y + i] / s->V[later * n.y + later];
        value[i] -= share * value[later];
        for (int j = 0; j < columns; j++) jacobian[i * columns + j] -= share * jacobian[later * columns + j];
    }
}

MPC_API void mhe_correct(const mhe_estimator *e, int k)
{
    const mhe_dims n = mhe_dims_of(e);
    const mhe_stage s = mhe_stage_at(e, n, k);
    const int columns = mhe_measure_columns(e, n);
    const mpc_io *value = e->evaluation, *jacobian = value + n.values;
    mpc_real *c = mhe_scratch(e);
    for (int i = n.y - 1; i >= 0; i--) {
        mpc_real *reflector = s.by_y + i * n.by_y;
        if (mhe_is_lost(s.y[i])) continue;
        if (mhe_sizes_of(e).correlated) mhe_decorrelate(e, n, &s, i);
        for (int j = 0; j < n.zp; j++) c[j] = j < columns ? (mpc_real)jacobian[i * columns + j] : 0;
        reflector[n.by_y - 1] =
            mpc_condition(n.z, c, -(mpc_real)value[i], mhe_deviation(n, s.V, i), s.mean, s.S, reflector);
    }
}

MPC_API int mhe_finish(const mhe_estimator *e, int k)
{
    const mhe_dims n = mhe_dims_of(e);
    const mhe_stage s = mhe_stage_at(e, n, k);
    mpc_find_variances(n.z, s.S, s.variance);
    return mpc_all_finite(2 * n.zp, s.mean); /* which the variance follows */
}

MPC_API void mhe_smooth(const mhe_estimator *e, int first, int last, const mpc_real *coordinates)
{
    const mhe_dims n = mhe_dims_of(e);
    mpc_real *w = mhe_scratch(e), *xi = w + n.q;
    for (int i = 0; i < n.z; i++) xi[i] = coordinates ? coordinates[i] : 0;
    for (int k = last;; k--) {
        const mhe_stage s = mhe_stage_at(e, n, k);
        mpc_matvec(n.z, n.z, s.S, xi, s.mean, s.step);
        if (k == first) return;
        for (int i = 0; i < n.y; i++) {
            if (mhe_is_lost(s.y[i])) continue;
            xi[n.z] = s.by_y[(i + 1) * n.by_y - 1];
            mpc_reflect(n.z + 1, s.by_y + i * n.by_y, 1, xi);
        }
        for (int j = 0; j < n.q; j++) w[j] = coordinates ? coordinates[n.z + (last - k) * n.q + j] : 0;
        for (int j = 0; j < n.z; j++) mpc_reflect(n.q + j + 1, s.in_time + j * n.in_time, 1, w);
    }
}

MPC_API void mhe_find_slopes(const mhe_estimator *e, int k, int i, int last, mpc_real *slopes)
{
    const mhe_dims n = mhe_dims_of(e);
    mpc_real *by_w = mhe_scratch(e), *by_xi = by_w + n.q;
    for (int j = 0; j < n.z; j++) by_xi[j] = mhe_stage_at(e, n, k).S[j * n.zp + i];
    while (++k <= last) {
        const mhe_stage s = mhe_stage_at(e, n, k);
        mpc_zero(n.q, by_w);
        for (int j = n.z - 1; j >= 0; j--) mpc_reflect(n.q + j + 1, s.in_time + j * n.in_time, 0, by_w);
        mpc_copy(n.q, by_w, slopes + n.z + (last - k) * n.q);
        for (int j = n.y - 1; j >= 0; j--) {
            by_xi[n.z] = 0;
            if (!mhe_is_lost(s.y[j])) mpc_reflect(n.z + 1, s.by_y + j * n.by_y, 0, by_xi);
        }
    }
    mpc_copy(n.z, by_xi, slopes);
}
