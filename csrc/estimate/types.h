/* The words in which a caller puts an observer in front of a problem, whose state is then (x, the last u, y) and whose
 * input is du. With the estimate e = (x, w), and every signal taken from its operating point:
 *     e = start (y, u, d)                      at the first step, and otherwise
 *     e = predict (e, u, the last d),          e += gain (y - measure (e, d))
 *     c_k = drive (w, d_k, y_ref_k) + (0, 0, through d_{k+1})
 *     x_ref_k = target (w, d_k, y_ref_k)       with terminal for target at the last stage */
#ifndef MPC_ESTIMATE_TYPES_H
#define MPC_ESTIMATE_TYPES_H

#include "../include/types.h"

/* Matrices are column-major, with no padding. */
typedef struct {
    int nx, nw, nu, nd, ny;
    int relaxes; /* an infeasible step gives the least-breach input, and not the last one again */
    const mpc_io *start, *predict, *measure, *gain, *drive, *through, *target, *terminal;
    const mpc_io *y_op, *u_op, *d_op, *u_min, *u_max;
    mpc_io *estimate; /* (e, u, d) at the last step */
    mpc_io *u;        /* the plant's real input */
    mpc_io *scratch;  /* room for three vectors (e, u, d, y) */
    char *started;    /* there is an estimate */
} mpc_observer;

/* What a step is given. y_ref and d each have one stage or the horizon's, and the first of d is for now. */
typedef struct {
    const mpc_io *y, *y_ref, *d;
    int y_ref_stages, d_stages;
} mpc_signals;

#endif
