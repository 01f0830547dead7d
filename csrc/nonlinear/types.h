/* The words in which a caller adds a nonlinear model and limits to a problem. */
#ifndef MPC_NONLINEAR_TYPES_H
#define MPC_NONLINEAR_TYPES_H

#include "../include/types.h"

/* Out: value (size) and, unless it is NULL, the row-major jacobian (size, nx + nu). A function of the state alone
 * is given no u, and has nx columns. Returns 0, or anything else to end the solve. */
typedef int (*mpc_call)(const void *context, const mpc_io *x, const mpc_io *u, mpc_io *value, mpc_io *jacobian);

/* The model, or a run of the solver's rows. Rows that look ahead are functions of x_{k+1}; others, of (x_k, u_k). */
typedef struct {
    mpc_call call; /* NULL for a distance, whose context is the table that distance.c describes */
    const void *context;
    int size;
    int differentiates; /* otherwise it is never asked for its jacobian */
    int row;            /* the first of its rows; -1 for the model */
} mpc_function;

typedef enum { MPC_SQP = 0, MPC_AL_ILQR = 1, MPC_PENALTY_ILQR = 2, MPC_ALM = 3 } mpc_planning;

typedef struct {
    int method;      /* an mpc_planning */
    int damp_states; /* regularise the cost-to-go, rather than Quu */
    unsigned seed;   /* of the noise in first guesses and restarts */
    int max_iter;
    mpc_io tol;
} mpc_planner_options;

/* Why a solve was cut short. */
typedef struct {
    int function; /* the one that was not finite, or that asked to stop; -1 if none */
    int stage;
    int stopped; /* it asked to */
} mpc_fault;

typedef struct mpc_planner mpc_planner;

#endif
