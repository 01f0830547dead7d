/* The estimator's half of a loop whose inputs take effect late. */
#include "stages.h"

MPC_API int mhe_look_ahead(const mhe_feedback *f, const mpc_io *y, const mpc_io *u_prev, mpc_io *x)
{
    const mhe_estimator *e = f->estimator;
    const mhe_dims n = mhe_dims_of(e);
    int status = mhe_step(e, y, f->delay && *f->started ? f->waiting : u_prev);
    if (status < 0) return status;
    for (int k = 0; k < f->delay; k++)
        mhe_copy(n.u, k + 1 < f->delay && *f->started ? f->waiting + (k + 1) * n.u : u_prev, f->waiting + k * n.u);
    *f->started = 1;

    const mhe_stage s = mhe_stage_at(e, n, MHE_FILTER); /* which the step has done with */
    mhe_copy(n.z, e->estimate, s.z);
    for (int k = 0; k < f->delay; k++) {
        mhe_copy(n.u, f->waiting + k * n.u, s.u);
        *s.mesh = 0;
        const int failure = mhe_call_model(e, s.z, MHE_FILTER, 0, 1);
        if (failure) {
            status = failure;
            break;
        }
        for (int i = 0; i < n.x; i++) s.z[i] = (mpc_io)(mpc_real)e->evaluation[i];
    }
    mhe_copy(n.x, s.z, x);
    return status;
}
