/* What a search over on/off decisions works on. A slot is one rule at one stage, and slots are numbered stage by stage.
 * A node of the search leaves each slot a range of its options, and is the QP with the decided inputs' bounds narrowed
 * to the hull of those. Inputs are in the plant's units here, so that off is exactly zero. */
#ifndef MPC_DECISIONS_H
#define MPC_DECISIONS_H

#include "../stages/qp.h"

typedef struct {
    mpc_index first, last;
} mpc_range;

typedef struct {
    mpc_real low, high;
} mpc_bounds;

/* One split of a slot's range, on the way from the root to the node in hand. */
typedef struct {
    int slot;
    mpc_range whole, other; /* the other part, which is empty once it has had its turn */
    mpc_real bound;         /* of the node that was split */
} mpc_branch;

typedef struct {
    mpc_quality quality; /* of the kept plan */
    mpc_real score;      /* likewise: its cost, or its violation; infinite while there is none */
    mpc_real bound;      /* that no plan scores less than */
    mpc_real noise;      /* scores that differ by less are alike */
    mpc_real offset;     /* the unconstrained optimum's cost; NaN until it is known */
    int iterations, most_iterations, nodes, methods;
    int patience; /* nodes after which a search ends MPC_FULL, for its host to propose a plan; zero for none */
    char is_busy, is_new_start;
    char has_rounded;     /* some node's optimum has been tried as a leaf */
    char is_warm;         /* `inputs` are the last step's */
    char is_guessed;      /* `guess` is set */
    char is_proposed;     /* so is `bound`, and both are the host's */
    char is_lenient;      /* the rules give way to the bounds */
    char seeks_violation; /* no allowed plan keeps the limits, so a plan's score is its violation */
    char halted;          /* 1 + the mpc_status that has ended the search early; or 0 */
    char has_doubts;      /* some node had no verdict */
} mpc_search_live;

/* clang-format off */
#define MPC_DECISION_ARRAYS(X, K) \
    K(mpc_rule,        rules,       shape.rules,       1,                    MPC_CONSTANT) \
    K(mpc_real,        values,      shape.rule_values, 1,                    MPC_CONSTANT) \
    K(char,            holds,       N * shape.rules,   1,                    MPC_CONSTANT) /* at each slot */ \
    K(char,            ruled,       N * shape.nu,      decides,              MPC_CONSTANT) /* some rule holds on that input */ \
    K(mpc_index,       rows,        shape.nu,          decides,              MPC_CONSTANT) /* that bounds each decided input; or -1 */ \
    K(mpc_real,        origin,      shape.nu,          decides,              MPC_CONSTANT) /* the input where that row is zero */ \
    X(mpc_index,       runs,        shape.nu,          decides,              MPC_SET_UP) /* steps that each has been on; or, negative, off */ \
    X(mpc_search_live, live,        1,                 decides,              MPC_WORKING) \
    X(mpc_range,       chosen,      N * shape.rules,   1,                    MPC_WORKING) /* by the branches */ \
    X(mpc_range,       rounded,     N * shape.rules,   1,                    MPC_WORKING) \
    X(mpc_range,       open,        N * shape.rules,   1,                    MPC_WORKING) /* what bounds and run times leave of those imposed */ \
    X(mpc_branch,      branches,    shape.depth,       1,                    MPC_WORKING) \
    X(mpc_bounds,      stated,      N * shape.nu,      decides,              MPC_WORKING) /* the rows' own bounds */ \
    X(mpc_bounds,      bounds,      N * shape.nu,      decides,              MPC_WORKING) \
    X(mpc_real,        guess,       N * shape.nu,      decides,              MPC_WORKING) \
    X(mpc_real,        relaxed,     N * shape.nu,      decides,              MPC_WORKING) /* a node's optimum */ \
    X(mpc_real,        inputs,      N * shape.nu,      decides,              MPC_WORKING) /* this and the next two are of the kept plan */ \
    X(mpc_real,        plan,        n.trajectory,      decides,              MPC_WORKING) \
    X(mpc_real,        multipliers, n.all_rows,        decides && HAS(HOST), MPC_WORKING) \
    X(mpc_real,        room,        3 * n.trajectory + n.all_rows, decides,  MPC_WORKING) \
    X(mpc_level,       levels,      N * shape.nu,      shape.discrete,       MPC_WORKING)
/* clang-format on */

MPC_INLINE int mpc_keeps_multipliers(void) { return MPC_HAS(HOST); }

/* One input at one stage, in the sphere decoder. */
typedef struct {
    mpc_real free, centre; /* its best value: with no other input of the stage decided, and as they are */
    mpc_real origin;       /* its value where the QP's input is zero */
    mpc_real w, cost;      /* of the option in hand; and of all that comes before it */
    mpc_range next;        /* the options below and above those that have been tried */
    mpc_index option, run;
} mpc_level;

typedef struct {
    MPC_DECISION_ARRAYS(MPC_DECLARE, MPC_DECLARE_KEPT)
} mpc_decisions;

#endif
