/* What generated firmware offers of an estimator. Each setter returns 0, or else MPC_REFUSED and changes nothing. */
#ifndef MPC_FIRMWARE_ESTIMATED_H
#define MPC_FIRMWARE_ESTIMATED_H

#include "../mhe/stages.h"

/* Out: p (np). */
MPC_INLINE int mhe_get_parameters(const mhe_estimator *e, mpc_real *p)
{
    const mhe_dims n = mhe_dims_of(e);
    mhe_copy(n.p, mhe_stage_at(e, n, MHE_FILTER).p, p);
    mhe_hand_parameters(e, 1, p);
    return 0;
}

/* Out: P (z, z). */
MPC_INLINE int mhe_get_covariance(const mhe_estimator *e, mpc_real *P)
{
    const int z = mhe_dims_of(e).z;
    const mpc_real *S = mhe_belief(e) + z;
    for (int at = 0; at < z * z; at++) {
        P[at] = 0;
        for (int l = 0; l < z; l++) P[at] += S[l * z + at / z] * S[l * z + at % z];
    }
    return 0;
}

MPC_INLINE int mhe_set_start(const mhe_estimator *e, const mpc_real *x0)
{
    if (!mpc_is_sound(mhe_dims_of(e).x, x0)) return MPC_REFUSED;
    mhe_copy(mhe_dims_of(e).x, x0, e->start);
    return 0;
}

MPC_INLINE int mhe_set_parameters(const mhe_estimator *e, const mpc_real *p)
{
    const mhe_dims n = mhe_dims_of(e);
    if (!mpc_is_sound(n.p, p)) return MPC_REFUSED;
    mhe_copy(n.p, p, mhe_stage_at(e, n, MHE_FILTER).p);
    for (int i = n.x; i < n.z; i++) e->start[i] = p[e->estimated[i - n.x]];
    return 0;
}

/* For readings that are independent. */
MPC_INLINE int mhe_set_noise(const mhe_estimator *e, const mpc_real *deviations)
{
    const mhe_dims n = mhe_dims_of(e);
    for (int i = 0; i < n.y; i++)
        if (!(deviations[i] > 0 && mpc_is_finite(deviations[i] * deviations[i]) &&
              deviations[i] * deviations[i] >= MPC_SMALLEST))
            return MPC_REFUSED;
    mpc_zero(n.V, e->noise);
    for (int i = 0; i < n.y; i++) e->noise[n.V > n.y ? i * n.y + i : i] = deviations[i];
    return 0;
}

#endif
