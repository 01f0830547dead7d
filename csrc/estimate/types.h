/* The words in which a caller puts an observer in front of a problem, whose input is then the change du.
 *
 * The plant's ports are (u, d), and a tap is a port as it was some steps ago. So a dead time takes no states in the
 * estimate e = (x, w), of the plant's state and of its model's constant errors. With every signal taken from its
 * operating point:
 *     e = start (y, u, d)                  at the first step, and otherwise
 *     e = predict (e, taps),               e += gain (y - measure (e, taps))
 *
 * Nor does it take states in the problem, where it can be helped. Its state is z = (x, past inputs, y), and each entry
 * of that keeps a time of its own, `lead` steps ahead of its stage.
 *     c_k = drive (w, stage taps)
 *     x_ref_k = target (w, d_k, y_ref_k, u_ref, shift)        with terminal for target at the last stage
 * The shift is the least that brings the inputs of x_ref_k inside their bounds. */
#ifndef MPC_ESTIMATE_TYPES_H
#define MPC_ESTIMATE_TYPES_H

#include "../include/fields.h"
#include "../qp/small.h"

typedef struct {
    int count;
    const int *list; /* a port and a lag for each */
} mpc_taps;

typedef enum {
    MPC_NO_ESTIMATE,
    MPC_ESTIMATING,
    MPC_GIVEN_ESTIMATE /* for the first step, whatever it reads */
} mpc_estimation;

/* Of a tuning's check sum: the largest prime of 12 bits. */
#define MPC_CHECK_MODULUS 4093

/* Matrices are column-major, with no padding. */
typedef struct {
    int order; /* the system's own states, which x may hold several copies of */
    int nx, nw, nu, nd, ny, sensors, shifts;
    int depth;   /* rows of the history */
    int relaxes; /* an infeasible step gives the least-violation input, and not the last one again */
    int span;    /* the steps that the leeway covers, no fewer than the problem's stages */
    int modes;   /* columns of `unstable` */
    mpc_taps taps, stage_taps, past_inputs;
    const int *lead;
    const mpc_io *start, *predict, *measure, *gain, *drive, *target, *terminal;
    const mpc_io *y_op, *sensor_op, *u_op, *d_op, *u_ref;
    mpc_values u_min, u_max;
    const mpc_io *gather, *spread; /* the system's state from x, and back; NULL if they are the same */
    const mpc_io *unstable;        /* as runaway.h reads it */
    const mpc_io *fading;          /* (span, ny) of leeway, from a correction of e; NULL if there is none */
    const mpc_io *outputs;         /* y now, from (e, taps); NULL unless a constraint reads that */

    /* Where readings may be missing, the gain follows the estimate's covariance. Otherwise these are NULL. */
    const mpc_io *at_rest;                   /* the readings, from (u, d) */
    const mpc_io *settled_root, *drift_root; /* of that covariance if none is missing, and of what a step adds */
    const mpc_io *deviations;                /* of each sensor's noise */
    mpc_io *root;

    mpc_io *estimate;
    mpc_io *history; /* the ports at the last step, and then at those before it */
    mpc_io *leeway;  /* (span + 2, ny): that of leeway.h, its last change, and the jitter */
    mpc_io *u;       /* the plant's real input */
    char *started;   /* an mpc_estimation */
    char *runaway;   /* whether that is why the last step was infeasible; or NULL */
    mpc_io *scratch; /* room for three vectors (e, z, d, y, u, u, all taps), and for the system's state */
    void *room;      /* for a trajectory of the problem; for the shift, MPC_SHIFT_REALS; and MPC_FILTER_REALS */
    int *indices;    /* for the shift, three for each input */
} mpc_observer;

#define MPC_SHIFT_REALS(nu, shifts) ((shifts) * ((shifts) + 2 * (nu) + 2) + 4 * (nu) + MPC_SMALL_REALS(shifts))

#define MPC_FILTER_REALS(ne, padded) ((2 * (ne) + 4) * (padded) + 4)

/* What a step is given. y_ref and d each have one stage or the horizon's, and the first of d is for now.
 * A y_ref with no entries is the operating point. */
typedef struct {
    const mpc_io *y;
    mpc_values y_ref, d;
} mpc_signals;

#endif
