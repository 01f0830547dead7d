/* The words in which a caller describes an estimator. Its state z is x, and then the parameters that it estimates:
 *
 *     z_k = f(z_{k-1}, u_k, p_k) + G_k w_k,        y_k = h(z_k, p_k) + V_k nu_k,
 *
 * where w and nu are standard normal, and u_k is the input that was held until reading k. */
#ifndef MPC_MHE_TYPES_H
#define MPC_MHE_TYPES_H

#include "../nonlinear/types.h"

/* In place of a status: a function has asked to stop, and the estimate is as it was. */
enum { MHE_INTERRUPTED = -2 };

typedef struct {
    int nx, nu, np, ny;
    int estimated;  /* of the np parameters */
    int noises;     /* columns of G */
    int correlated; /* V is an upper triangle; otherwise it is a diagonal, and only that is held */
    int window;     /* in readings; zero for the filter alone */
    int capacity;   /* bounds that can be active at once; zero if there are none */
    int linear;     /* f and h both are */
    int integrates; /* f does */

    /* Whether a function takes (x, the estimated parameters, (u, p)) in place of (x, u, p), so that its Jacobian is by
     * z. Otherwise it does not depend on those parameters. */
    int model_by_z, measure_by_z;

    int angles, state_angles;
} mhe_sizes;

typedef struct {
    int status, iterations; /* of the last step */
    int started;            /* there has been one */
    int first, count;       /* the window's stages, in the ring of records. With none, it starts from the estimate */
    int anchored;           /* the first of them has its reading in the arrival cost */
    int factored;           /* so many are linearised along the path as it is */
    int probed;             /* steps, up to 2, by which the functions' rounding has been measured */
} mhe_live;

/* Matrices are column-major, with no padding. A `belief` is a mean (z), and then a root (z, z) of its covariance. */
typedef struct {
    mhe_sizes sizes;
    const mpc_function *model, *measure;
    const int *estimated;             /* their places in p */
    const int *angles, *state_angles; /* the readings, and the states, whose errors are taken modulo a turn */
    const mpc_io *lower, *upper;      /* on z */
    mpc_io *start;                    /* the belief before the first reading */
    mpc_io *noise;                    /* V for the next reading */

    /* With `live`, these are all that it remembers. A record is a stage's (z, u, p, y, mesh, G, V), where z is on the
     * path. The first is the filter's, whose p and G are for the next reading. The ring has window + 1 more. */
    mpc_io *estimate, *arrival; /* beliefs */
    mpc_io *records;
    mhe_live *live;

    /* Room, as mhe_lengths_of measures it. */
    mpc_io *evaluation;
    void *reals;
    int *indices;

    const mpc_clock *clock; /* it, or what it points to, may be NULL */
} mhe_estimator;

/* An estimator in front of a solver whose inputs take effect `delay` steps late. */
typedef struct {
    const mhe_estimator *estimator;
    int delay;
    mpc_io *waiting; /* (delay, nu): the input in effect at the last step, and those after it but for the newest */
    int *started;
} mhe_feedback;

#endif
