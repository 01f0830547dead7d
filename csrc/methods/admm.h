/* ADMM on a cached factorisation. */
#ifndef MPC_ADMM_H
#define MPC_ADMM_H

#include "../iterate/penalty.h"
#include "../verify/verify.h"

/* What a run that is stopped needs, to go on. */
typedef struct {
    mpc_real last_excess; /* at the last review of the penalties */
    int done, review;     /* iterations so far, and at the next review */
    int interval, reviews;
    int is_adapted; /* the penalties are not those of the cached factor */
} mpc_admm_run;

/* clang-format off */
#define MPC_ADMM_ARRAYS(X, K) \
    X(mpc_admm_run, run,    1,          admm && HAS(CHECKS), MPC_WORKING) \
    K(mpc_real,     cached, N * n.gain, admm,                MPC_DIRTY_ROW_SCALE) /* the factor for the starting penalty */
/* clang-format on */

typedef struct {
    mpc_splitting split;
    MPC_ADMM_ARRAYS(MPC_DECLARE, MPC_DECLARE_KEPT)
} mpc_admm;

/* After a change of the factor or of a row. */
MPC_API void mpc_prepare_admm(const mpc_admm *m, const mpc_iterate *s);

/* It needs an iteration to be left. */
MPC_API mpc_outcome mpc_run_admm(const mpc_admm *m, const mpc_iterate *s);

#endif
