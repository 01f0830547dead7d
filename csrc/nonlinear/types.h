/* The words in which a caller adds a nonlinear model and constraints to a problem. */
#ifndef MPC_NONLINEAR_TYPES_H
#define MPC_NONLINEAR_TYPES_H

#include "../include/fields.h"

/* One call of a function. Its columns are x and then u; a function of the state alone is given no u. */
typedef struct {
    const mpc_io *x, *u, *p;
    const mpc_io *weights; /* (size), where there is a hessian */
    mpc_io *value;         /* (size) */
    mpc_io *jacobian;      /* (size, columns), row-major; or NULL */
    mpc_io *hessian;       /* (columns, columns), of weights' value; or NULL, as it is where there is no jacobian */
} mpc_evaluation;

/* Returns 0, or anything else to end the solve. */
typedef int (*mpc_call)(const void *context, const mpc_evaluation *e);

typedef enum { MPC_MODEL, MPC_CONSTRAINT, MPC_RESIDUAL, MPC_COST } mpc_role;
typedef enum { MPC_ANY_SCHEME, MPC_RK4, MPC_RADAU } mpc_scheme;

/* The rounding in the values of a black box. Both are zero until that has been measured. */
typedef struct {
    mpc_io share; /* of a value, or of 1 if that is more */
    mpc_io step;  /* for its differences, likewise */
} mpc_noise;

typedef struct mpc_function mpc_function;

/* As integrate.h describes. */
typedef int (*mpc_integrator)(const mpc_function *f, int columns, const mpc_evaluation *e, int *mesh, int refines,
                              mpc_io *spare);

struct mpc_function {
    mpc_call call; /* NULL for a distance, whose context is the table that distance.c describes */
    const void *context;
    int size;
    int differentiates;        /* how often: it is never asked for more */
    int role;                  /* an mpc_role */
    int ahead;                 /* it is a function of x_{k+1}, and not of (x_k, u_k) */
    int row;                   /* the first of a constraint's rows; or a residual's place in a stage's `slopes` */
    const mpc_io *counted;     /* (horizon), zero where it does not hold; or NULL */
    mpc_values weight, target; /* of a residual */
    mpc_noise *noise;          /* of a black box; NULL if its values have all their digits */

    /* Where the model's call gives the state's rates. With no substeps, there are as many as it needs. */
    mpc_integrator integrate;
    mpc_io dt;
    int scheme, substeps;
};

typedef struct {
    const mpc_function *list; /* the model first */
    int count;
    const mpc_io *p;   /* (horizon, parameters) */
    const int *angles; /* the states whose error is taken modulo a turn */
    int angle_count;

    /* Unless it is NULL, the problem holds one stage of Q, R and R_du, and this has their diagonals in turn, for each
     * stage. */
    const mpc_io *diagonals;
} mpc_functions;

typedef enum { MPC_SQP = 0, MPC_AL_ILQR = 1, MPC_PENALTY_ILQR = 2, MPC_ALM = 3 } mpc_planning;

/* How much memory a planner's build has. The last has no curvature. */
typedef enum { MPC_ON_HOST, MPC_IN_FIRMWARE, MPC_IN_LEAST_MEMORY } mpc_thrift;

typedef struct {
    int method;      /* an mpc_planning */
    int damp_states; /* regularise the cost-to-go, rather than Quu */
    unsigned seed;   /* of the noise in first guesses and restarts */
    int max_iter;
    mpc_io tol;

    /* What the functions need room for. */
    int parameters;
    int outputs;    /* the most of any residual or cost; zero if there is none */
    int slopes;     /* the entries of all the residuals' Jacobians */
    int integrates; /* the model does */
    int thrift;     /* an mpc_thrift */
} mpc_planner_options;

/* Why a solve was cut short. */
typedef struct {
    int function; /* the one that was not finite, or that asked to stop; -1 if none */
    int stage;
    int stopped; /* it asked to */
} mpc_fault;

typedef struct mpc_planner mpc_planner;

#endif
