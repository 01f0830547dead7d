/* Calls the model and the sensors' function. */
#include "stages.h"

#define MHE_TURN ((mpc_io)6.283185307179586)

MPC_API mpc_io mhe_wrapped(mpc_io angle) { return angle - MHE_TURN * MPC_IO(floor)(angle / MHE_TURN + (mpc_io)0.5); }

MPC_INLINE mpc_io *mhe_spare(const mhe_estimator *e, mhe_dims n) { return e->evaluation + n.values * (1 + n.columns); }

/* A black box may have far fewer digits than a double, and its differences must allow for that. */
MPC_INLINE int mhe_probe(const mhe_estimator *e, const mpc_function *f, int k, int columns, const mpc_evaluation *call)
{
    const mhe_dims n = mhe_dims_of(e);
    const int is_due = mhe_may_call_black_boxes() && f->noise && !f->differentiates && k == MHE_FILTER;
    return is_due && e->live->probed < 2 && mpc_measure_noise(f, n.x, columns, call, mhe_spare(e, n));
}

MPC_INLINE int mhe_outcome(int stop, int size, const mpc_io *value)
{
    return stop ? MHE_INTERRUPTED : mpc_is_sound(size, value) ? 0 : (int)MPC_NUMERICAL;
}

MPC_API int mhe_call_model(const mhe_estimator *e, const mpc_io *z, int k, int differentiates, int refines)
{
    const mhe_dims n = mhe_dims_of(e);
    const mhe_stage s = mhe_stage_at(e, n, k);
    const int by_z = mhe_sizes_of(e).model_by_z, columns = mhe_model_columns(e, n);
    const mpc_evaluation call = {.x = z,
                                 .u = by_z ? z + n.x : s.u,
                                 .p = by_z ? s.u : s.p,
                                 .value = e->evaluation,
                                 .jacobian = differentiates ? e->evaluation + n.values : NULL};
    int mesh = (int)*s.mesh, stop;
    if (differentiates && mhe_probe(e, e->model, k, columns, &call)) return MHE_INTERRUPTED;
    if (mhe_sizes_of(e).integrates) stop = mpc_integrate(e->model, columns, &call, &mesh, refines, mhe_spare(e, n));
    else stop = mpc_differentiate(e->model, n.x, n.x, columns, &call, mhe_spare(e, n));
    *s.mesh = (mpc_io)mesh;
    return mhe_outcome(stop, n.x, call.value);
}

typedef struct {
    const mhe_estimator *estimator;
    const mpc_io *y;
} mhe_reading;

/* h - y as an mpc_call. Unlike h, it has no jump near the estimate for differences to fall across. */
static int mhe_residual(const void *context, const mpc_evaluation *call)
{
    const mhe_estimator *e = ((const mhe_reading *)context)->estimator;
    const mpc_io *y = ((const mhe_reading *)context)->y;
    const mhe_dims n = mhe_dims_of(e);
    const int columns = mhe_measure_columns(e, n);
    if (e->measure->call(e->measure->context, call)) return 1;
    for (int i = 0; i < n.y; i++) {
        call->value[i] = mhe_is_lost(y[i]) ? 0 : call->value[i] - y[i];
        for (int j = 0; j < columns && call->jacobian && mhe_is_lost(y[i]); j++) call->jacobian[i * columns + j] = 0;
    }
    for (int j = 0; j < mhe_sizes_of(e).angles; j++) call->value[e->angles[j]] = mhe_wrapped(call->value[e->angles[j]]);
    return 0;
}

MPC_API int mhe_call_measure(const mhe_estimator *e, int k)
{
    const mhe_dims n = mhe_dims_of(e);
    const mhe_stage s = mhe_stage_at(e, n, k);
    const int by_z = mhe_sizes_of(e).measure_by_z, columns = mhe_measure_columns(e, n);
    const mhe_reading reading = {.estimator = e, .y = s.y};
    const mpc_function residual = {.call = mhe_residual,
                                   .context = &reading,
                                   .size = n.y,
                                   .differentiates = e->measure->differentiates,
                                   .noise = e->measure->noise};
    const mpc_evaluation call = {.x = s.z,
                                 .u = by_z ? s.z + n.x : NULL,
                                 .p = by_z ? s.u : s.p,
                                 .value = e->evaluation,
                                 .jacobian = e->evaluation + n.values};
    if (mhe_probe(e, e->measure, k, columns, &call)) return MHE_INTERRUPTED;
    return mhe_outcome(mpc_differentiate(&residual, n.y, n.x, columns, &call, mhe_spare(e, n)), n.y, call.value);
}
