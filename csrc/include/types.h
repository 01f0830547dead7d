/* The words in which a caller describes a problem, and hears of its solution. */
#ifndef MPC_TYPES_H
#define MPC_TYPES_H

#include "../config.h"

typedef enum {
    MPC_SOLVED = 0,     /* the optimum, with every constraint checked */
    MPC_INFEASIBLE = 1, /* the hard constraints conflict, by a certificate */
    MPC_MAX_ITER = 2,   /* stopped at the iteration cap */
    MPC_NUMERICAL = 3,  /* overflow, or rounding too large to verify the answer */
    MPC_FULL = 4,       /* the active set is at its capacity, and no other method follows it */
    MPC_TIME_LIMIT = 5, /* stopped by the stop callback */
    MPC_UNBOUNDED = 6   /* the cost has no least value, by a certificate */
} mpc_status;

/* In place of a status, from a call of firmware that has changed nothing. */
enum { MPC_REFUSED = -1 };

typedef enum {
    MPC_READY = 0,
    MPC_NO_RICCATI_SOLUTION = 1, /* the terminal cost is that of an endless tail, and none was found */
    MPC_OVERFLOW = 2             /* the cost-to-go is not finite */
} mpc_error;

/* The methods, in the order in which a solve tries those that its problem lists, with the name that each reports. */
#define MPC_METHODS(X) \
    X(ACTIVE_SET, "active-set") \
    X(NEWTON, "active-set") \
    X(RELAXATION, "relaxation") \
    X(ADMM, "admm") \
    X(INTERIOR_POINT, "interior-point")

#define MPC_METHOD_NAME(name, title) MPC_##name,
typedef enum { MPC_METHODS(MPC_METHOD_NAME) MPC_METHOD_COUNT } mpc_method;

/* What may make on/off decisions, likewise. The last is the host's own. */
#define MPC_SEARCHERS(X) \
    X(SPHERE, "sphere-decoder") \
    X(BRANCHING, "branch-and-bound") \
    X(PROPOSAL, "highs")
typedef enum {
    MPC_BEFORE_SEARCHERS = MPC_METHOD_COUNT - 1,
    MPC_SEARCHERS(MPC_METHOD_NAME) MPC_REPORTED_COUNT
} mpc_searcher;

/* Everything that fixes the sizes of a stage QP and of its solver. */
typedef struct {
    int horizon, nx, nu;
    int rates;               /* the last input joins the state */
    int rows, groups, cones; /* per stage. The cones, balls included, are the last groups */
    int end_rows; /* that the last stage alone has, as the last groups. They need other rows, no cones and no planner */
    int varying_model, varying_weights, varying_rows; /* a matrix for each stage, or one for all */
    int looks_ahead;                                  /* some row contains the dynamics */
    int gradient;                                     /* the cost has a linear term */
    int prices;                                       /* of which a part has no curvature to go with it */
    int costs, outputs;                               /* squares of a stage's outputs, and their entries in all */
    int peaks, rests;              /* hidden inputs, which follow the nu others; see problem/hidden.c */
    int end_outputs;               /* squares that the last stage costs, where there is a rest point */
    int rules, rule_values, depth; /* of on/off decisions; the most choices that a search may have open */
    int discrete;    /* rule j gives input j a few values at every stage, and any further rule is exclusive */
    int infinite;    /* an endless tail repeats the last stage whole, with its rates and its drift */
    int methods;     /* the list, with a bit for each mpc_method */
    int insists;     /* the first of those runs even where it is unlikely to finish */
    int widest_cone; /* in rows */
    int capacity;    /* active rows that the dense factor can hold */
    int pool;        /* reals for their responses; zero to leave that to mpc_create */
    int span; /* stages of the interior-point method's factor that are held at once; zero if there is no such method */
} mpc_shape;

MPC_INLINE int mpc_lists(mpc_shape shape, mpc_method method) { return shape.methods >> method & 1; }

/* Where a group's values y must lie. A cone or a ball asks that |h| <= slope t, for its last row t and the others h. */
typedef enum {
    MPC_INTERVAL = 0, /* each between its lower and its upper bound */
    MPC_CONE = 1,
    MPC_BALL = 2 /* its last row is zeros, with the radius as its bias */
} mpc_set;

typedef enum {
    MPC_HARD = 0,
    MPC_SQUARE = 1, /* a violation at distance d costs d^2 / (2 softness); a softness of zero is hard */
    MPC_PRICE = 2   /* it also costs price d, where it is not hard */
} mpc_penalty;

/* A run of the rows of each stage. */
typedef struct {
    mpc_index first, count;
    mpc_index set;     /* an mpc_set */
    mpc_index penalty; /* an mpc_penalty */
    mpc_index varies;  /* its rows may differ between stages, even where the model does not */
} mpc_group;

/* The parts of a stage QP that have changed. Bounds are not among them, since nothing is derived from those. */
enum {
    MPC_DIRTY_DYNAMICS = 1,
    MPC_DIRTY_HESSIAN = 2,
    MPC_DIRTY_TAIL = 4, /* the terminal cost, or what it follows */
    MPC_DIRTY_ROWS = 8,
    MPC_DIRTY_PENALTIES = 16,
    MPC_DIRTY_DRIFT = 32, /* or anything else that the feedforward follows */
    MPC_DIRTY_BIAS = 64,
    MPC_DIRTY_SHIFT = 128,    /* the share of the bias that is not the reference's */
    MPC_DIRTY_GRADIENT = 256, /* which comes with a new drift, and so means nothing more to the solver */
    MPC_DIRTY_FACTOR = MPC_DIRTY_DYNAMICS | MPC_DIRTY_HESSIAN | MPC_DIRTY_TAIL,
    MPC_DIRTY_ALL = 511
};

/* What a row of a stated problem is a function of. */
typedef enum {
    MPC_RATE = 0,       /* an entry of du_k */
    MPC_INPUT = 1,      /* an entry of u_k */
    MPC_STATE = 2,      /* an entry of x_{k+1} */
    MPC_STATES = 3,     /* C x_{k+1} */
    MPC_WHOLE_STAGE = 4 /* C x_k + D u_k */
} mpc_reading;

typedef struct {
    mpc_index reads; /* an mpc_reading */
    mpc_index entry; /* that entry, or the row of C and D. Entries rise within an interval. -1 for a ball's radius */
    mpc_index unrelaxable; /* it constrains the inputs alone; with MPC_WHOLE_STAGE, while its C is zero */
} mpc_row;

/* A run of the outputs of each stage, with one weight on them all. */
typedef struct {
    mpc_index first, count;
    mpc_index ahead; /* they are C x_{k+1}, and otherwise C x_k + D u_k */
} mpc_cost;

typedef enum {
    MPC_SWITCH = 0,   /* its options are off and on; its values the minimum, or infinity for none, and a start's cost */
    MPC_LEVELS = 1,   /* its options and its values are the levels, which rise */
    MPC_EXCLUSIVE = 2 /* they are the inputs, of which the chosen one alone may be other than zero */
} mpc_rule_kind;

/* In steps. No rule asks for a longer run. */
#define MPC_LONG_RUN 30000

/* At each stage where it holds, a rule has one of its options chosen. */
typedef struct {
    mpc_index kind; /* an mpc_rule_kind */
    mpc_index input, options;
    mpc_index first; /* of its values */
    mpc_index min_off, min_on;
} mpc_rule;

/* A problem's first groups, which may be empty. Each of the others is one constraint. */
enum { MPC_RATE_BOUNDS, MPC_INPUT_BOUNDS, MPC_STATE_BOUNDS, MPC_FIRST_CONSTRAINT };

/* Everything about a problem that no setter can change. */
typedef struct {
    mpc_shape shape;
    const mpc_group *groups;
    const mpc_index *sizes; /* for each group, the entries that it is stated with. Those with no row have no bounds */
    const mpc_row *rows;
    const mpc_cost *costs;
    const mpc_io *constants; /* of its hidden inputs and its rules, in the order of put_constants in host/create.c */
    int planned; /* a planner fills in the stage QP, so the stated cost and penalties are held apart from it */
} mpc_layout;

typedef struct {
    mpc_io tol; /* negative for the method's default; zero makes ADMM run max_iter iterations */
    mpc_io rho; /* ADMM's penalty on every row; zero lets it set itself */
    mpc_io gap; /* the share of its cost by which a searched plan may be dearer than the best */
} mpc_settings;

/* Lets a host stop a solve. */
typedef struct {
    int (*should_stop)(void *context); /* may be NULL */
    void *context;
    int every; /* iterations from one call to the next */
} mpc_stop;

/* Likewise for firmware, which asks it far more often. */
typedef int (*mpc_clock)(void);

typedef struct {
    mpc_io cost;
    mpc_io primal; /* the largest violation of a hard constraint, in that constraint's units */
    mpc_io dual;   /* the Lagrangian's gradient, as a share of the multipliers' part of it */
    mpc_io gap;    /* (cost - bound) / |cost|, by a search's bound */
    int iterations;
    int methods; /* a bit for each mpc_method that ran, and then for each mpc_searcher */
} mpc_quality;

/* What filling in a stage QP has found out. */
typedef struct {
    int soft;    /* some row is */
    int priced;  /* likewise */
    int endless; /* the terminal weight is the cost of endless stages with the last F and the weight `tail` */
} mpc_qp_traits;

/* What is known of its matrices and of its drift. */
typedef struct {
    char affine;      /* otherwise drift and gradient are zero, and need not be set */
    char repeats;     /* the origin, the matrices and the bias are the same at every stage; see mpc_restore_vectors */
    char slid;        /* the drift is the last one, a stage on, but for its slip and its last stage */
    char has_runs;    /* run_end is known, and the runs are few */
    char sparse;      /* the patterns are known */
    char picked;      /* every row has a pick */
    char inputs_only; /* the rows are the inputs themselves, and nothing else */
    mpc_index steady; /* the rows before this one are the same at every stage */
    mpc_index first_read; /* the first entry of a stage that any of those reads, or an earlier one */
} mpc_qp_live;

/* What factorising has found out. */
typedef struct {
    int regularised;         /* the Hessian is singular */
    int regularised_by_rows; /* the proximal term depends on the constraints, so the factor does */
    int ill_conditioned;     /* some input has next to no weight, beside what its effects cost */
    int udu;                 /* the usual Riccati step would lose too much */
    int weak;                /* some inputs' effects all but cancel, so that only that step can tell it from singular */
    int doubtful;            /* the factor has failed its test all the same */
    int flawless;            /* or the usual step has passed it with digits to spare */
    int settled;             /* stages 0..settled share the first gain */
} mpc_factor_traits;

/* What has been worked out since. */
typedef struct {
    int closed; /* gains whose closed loop is known */
    int moving; /* stages before those in which the inputs are known to have no effect and no feedback */
    char forward, costs_to_go, by_drift; /* these arrays are known */
} mpc_shortcuts;

/* An array's lifetime is the dirty flags that have it rewritten, and any of these. */
enum {
    MPC_CONSTANT = 0,
    MPC_WORKING = 512,   /* solves write it */
    MPC_SEEDED = 1024,   /* it needs its first values even though it is written */
    MPC_OPTIONAL = 2048, /* NULL stands for constant zeros */
    MPC_SET_UP = MPC_WORKING | MPC_SEEDED
};

#define MPC_MOST_ARRAYS 250

/* One of a problem's arrays, as some build holds it. */
typedef struct {
    const char *name; /* its path in an mpc_problem */
    const char *type;
    const void *entries;
    double count; /* zero if the build has no use for it */
    int entry_size;
    int slot, edit_slot; /* where its pointers are in an mpc_problem, in bytes; the same if it has only one */
    int life;
    int host, offset; /* unless negative, the index of the array that it lies in, and where */
} mpc_array;

typedef struct mpc_problem mpc_problem;

#endif
