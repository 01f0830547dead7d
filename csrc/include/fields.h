/* The one table of what a problem is stated with. Setters and their checks, Python's arguments and pickles, the setters
 * of firmware and its memory plan all come from it.
 *
 *   height, width  of one stage, row-major, as an mpc_extent. A vector's height is NONE
 *   stages         an mpc_staging
 *   check          an mpc_check
 *   default        of every entry; MPC_NO_DEFAULT if there is none
 *   lifetime       the option of options.h under which it can change
 *   outdates       the parts of the stage QP that it goes into
 *   storage           STORAGE(array, first entry, from stage to stage, from row to row), in the words of
 * problem/storage.h */
#ifndef MPC_FIELDS_H
#define MPC_FIELDS_H

#include "options.h"
#include "types.h"

#define MPC_NO_DEFAULT NAN

enum {
    MPC_BY_PRICE = MPC_DIRTY_GRADIENT | MPC_DIRTY_DRIFT,
    MPC_BY_REFERENCE = MPC_BY_PRICE | MPC_DIRTY_BIAS,
    MPC_BY_OFFSET = MPC_DIRTY_SHIFT | MPC_DIRTY_BIAS,
    MPC_BY_CONSTANT = MPC_BY_OFFSET | MPC_DIRTY_DRIFT,
    MPC_BY_WEIGHT = MPC_DIRTY_HESSIAN | MPC_DIRTY_TAIL,
    MPC_BY_OUTPUT = MPC_BY_WEIGHT | MPC_BY_PRICE,
    MPC_BY_MODEL = MPC_DIRTY_DYNAMICS | MPC_DIRTY_TAIL | MPC_DIRTY_ROWS | MPC_BY_REFERENCE,
    MPC_BY_ROW = MPC_DIRTY_ROWS | MPC_BY_OFFSET
};

/* clang-format off */
#define MPC_PROBLEM_FIELDS(X) \
/*    name    height  width   stages      check        default         lifetime     outdates           storage */ \
    X(A,      STATES, STATES, AS_MODEL,   FINITE,      MPC_NO_DEFAULT, MODEL,       MPC_BY_MODEL,      STORAGE(QP.edit_Ft, 0, n.sp * n.z, n.sp)) \
    X(B,      STATES, INPUTS, AS_MODEL,   GAIN,        MPC_NO_DEFAULT, MODEL,       MPC_BY_MODEL,      STORAGE(QP.edit_Ft, n.z, n.sp * n.z, n.sp)) \
    X(c,      NONE,   STATES, EACH,       FINITE,      0,              AFFINE_TERM, MPC_BY_CONSTANT,   STORAGE(edit_c, 0, n.x, 0)) \
    X(Q,      STATES, STATES, AS_WEIGHTS, WEIGHT,      MPC_NO_DEFAULT, WEIGHTS,     MPC_BY_WEIGHT,     STORAGE(edit_Q, 0, n.x * n.x, n.x)) \
    X(R,      INPUTS, INPUTS, AS_WEIGHTS, WEIGHT,      MPC_NO_DEFAULT, WEIGHTS,     MPC_BY_WEIGHT,     STORAGE(edit_R, 0, n.u * n.u, n.u)) \
    X(R_du,   INPUTS, INPUTS, AS_WEIGHTS, WEIGHT,      0,              WEIGHTS,     MPC_BY_WEIGHT,     STORAGE(edit_R_du, 0, n.u * n.u, n.u)) \
    X(Qf,     STATES, STATES, ONCE,       WEIGHT,      MPC_NO_DEFAULT, WEIGHTS,     MPC_DIRTY_TAIL,      STORAGE(edit_Qf, 0, 0, n.sp)) \
    X(x_ref,  NONE,   STATES, EACH,       FINITE,      0,              ANY,         MPC_BY_REFERENCE,  STORAGE(edit_target, n.sp, n.sp, 0)) \
    X(u_ref,  NONE,   INPUTS, EACH,       FINITE,      0,              ANY,         MPC_BY_REFERENCE,  STORAGE(edit_target, n.z, n.sp, 0)) \
    X(q,      NONE,   STATES, EACH,       FINITE,      0,              ANY,         MPC_BY_PRICE,      STORAGE(edit_prices, n.sp, n.sp, 0)) \
    X(r,      NONE,   INPUTS, EACH,       FINITE,      0,              ANY,         MPC_BY_PRICE,      STORAGE(edit_prices, n.z, n.sp, 0)) \
    X(u_prev, NONE,   INPUTS, ONCE,       FINITE,      0,              ANY,         0,                 STORAGE(edit_u_prev, 0, 0, 0))

/* Each group of rows has those of these that suit its set. */
#define MPC_CONSTRAINT_FIELDS(X) \
    X(C,      ENTRIES, STATES,  AS_ROWS,   GAIN,        MPC_NO_DEFAULT, ROWS,      MPC_BY_ROW,        STORAGE(edit_rows, first * n.sp, n.sp * n.rows, n.sp)) \
    X(D,      ENTRIES, INPUTS,  AS_ROWS,   GAIN,        MPC_NO_DEFAULT, ROWS,      MPC_BY_ROW,        STORAGE(edit_rows, first * n.sp + n.z, n.sp * n.rows, n.sp)) \
    X(lower,  NONE,    ENTRIES, AS_BOUNDS, LOWER,       -INFINITY,      ANY,       0,                 STORAGE(QP.edit_lower, first, n.rp, 0)) \
    X(upper,  NONE,    ENTRIES, AS_BOUNDS, UPPER,       INFINITY,       ANY,       0,                 STORAGE(QP.edit_upper, first, n.rp, 0)) \
    X(soft,   NONE,    LIMITS,  EACH,      NONNEGATIVE, INFINITY,       PENALTIES, MPC_DIRTY_PENALTIES, STORAGE(edit_softness, first, n.rp, 0)) \
    X(price,  NONE,    LIMITS,  EACH,      NONNEGATIVE, INFINITY,       HOST,      MPC_DIRTY_PENALTIES, STORAGE(QP.edit_price, first, n.rp, 0)) \
    X(stages, NONE,    ONE,     EACH,      STAGES,      1,              HOST,      MPC_DIRTY_PENALTIES, STORAGE(edit_lifted, group, shape.groups, 0)) \
    X(slope,  NONE,    ONE,     AS_ROWS,   POSITIVE,    MPC_NO_DEFAULT, HOST,      MPC_BY_ROW,        STORAGE(edit_slope, group - shape.groups + shape.cones, shape.cones, 0)) \
    X(offset, NONE,    ENTRIES, EACH,      FINITE,      0,              HOST,      MPC_BY_OFFSET,     STORAGE(edit_offset, first, n.rp, 0)) \
    X(radius, NONE,    ONE,     EACH,      NONNEGATIVE, MPC_NO_DEFAULT, HOST,      MPC_BY_OFFSET,     STORAGE(edit_offset, first, n.rp, 0)) \
    X(center, NONE,    ENTRIES, EACH,      FINITE,      0,              HOST,      MPC_BY_OFFSET,     STORAGE(edit_offset, first, n.rp, 0))

/* A peak has these, and the C and D of its group. */
#define MPC_PEAK_FIELDS(X) \
    X(peak_price, NONE, ONE, ONCE, PRICE,  1, ANY, MPC_BY_PRICE, STORAGE(edit_prices, (n.N - 1) * n.sp + n.z + shape.nu + group, 0, 0)) \
    X(peak_floor, NONE, ONE, ONCE, FINITE, 0, ANY, 0,            STORAGE(edit_u_prev, shape.nu + group, 0, 0))

/* Each cost on outputs has these. */
#define MPC_COST_FIELDS(X) \
    X(cost_C,      ENTRIES, STATES,  AS_WEIGHTS, GAIN,   MPC_NO_DEFAULT, HOST,    MPC_BY_OUTPUT, STORAGE(edit_output_rows, first * n.sp, n.sp * shape.outputs, n.sp)) \
    X(cost_D,      ENTRIES, INPUTS,  AS_WEIGHTS, GAIN,   MPC_NO_DEFAULT, HOST,    MPC_BY_OUTPUT, STORAGE(edit_output_rows, first * n.sp + n.z, n.sp * shape.outputs, n.sp)) \
    X(cost_weight, ENTRIES, ENTRIES, AS_WEIGHTS, WEIGHT, 1,              WEIGHTS, MPC_BY_OUTPUT, STORAGE(edit_output_weights, first * (shape.outputs + 1), shape.outputs * shape.outputs, shape.outputs)) \
    X(cost_target, NONE,    ENTRIES, EACH,       FINITE, 0,              ANY,     MPC_BY_PRICE,  STORAGE(edit_output_targets, first, shape.outputs, 0)) \
    X(cost_stages, NONE,    ONE,     AS_WEIGHTS, STAGES, 1,              HOST,    MPC_BY_OUTPUT, STORAGE(edit_counted, group, shape.costs, 0))

#define MPC_FIELDS(X) MPC_PROBLEM_FIELDS(X) MPC_CONSTRAINT_FIELDS(X) MPC_PEAK_FIELDS(X) MPC_COST_FIELDS(X)

/* The keywords that stand for a field of one of the first groups. */
#define MPC_BOUND_KEYWORDS(X) \
    X(x_min,  lower, MPC_STATE_BOUNDS) X(x_max, upper, MPC_STATE_BOUNDS) \
    X(x_soft, soft,  MPC_STATE_BOUNDS) X(x_price, price, MPC_STATE_BOUNDS) \
    X(u_min,  lower, MPC_INPUT_BOUNDS) X(u_max, upper, MPC_INPUT_BOUNDS) \
    X(du_min, lower, MPC_RATE_BOUNDS) X(du_max, upper, MPC_RATE_BOUNDS)
/* clang-format on */

#define MPC_FIELD_NAME(name, height, width, stages, check, fill, lifetime, outdates, storage) MPC_FIELD_##name,
typedef enum { MPC_FIELDS(MPC_FIELD_NAME) MPC_FIELD_COUNT } mpc_field;

typedef enum {
    MPC_EXTENT_NONE,
    MPC_EXTENT_ONE,
    MPC_EXTENT_STATES,
    MPC_EXTENT_INPUTS,
    MPC_EXTENT_ENTRIES, /* that a group or a cost is stated with */
    MPC_EXTENT_LIMITS   /* an interval's entries, or one for a cone or a ball */
} mpc_extent;

/* Whether a field may vary over the horizon: never, always, or where the layout lets its kind vary. */
typedef enum { MPC_ONCE, MPC_EACH, MPC_AS_MODEL, MPC_AS_WEIGHTS, MPC_AS_ROWS, MPC_AS_BOUNDS } mpc_staging;

typedef enum {
    MPC_CHECK_FINITE,
    MPC_CHECK_STAGES,   /* 1 where it holds, and 0 where it does not */
    MPC_CHECK_GAIN,     /* finite, and not so small throughout that rounding makes it zero */
    MPC_CHECK_WEIGHT,   /* a gain that is symmetric and positive semidefinite */
    MPC_CHECK_POSITIVE, /* a gain above zero */
    MPC_CHECK_PRICE,    /* finite, and not negative */
    MPC_CHECK_LOWER,    /* it may be minus infinity */
    MPC_CHECK_UPPER,
    MPC_CHECK_NONNEGATIVE /* it may be infinity */
} mpc_check;

typedef enum {
    MPC_ACCEPTED = 0,
    MPC_NOT_FINITE,
    MPC_TOO_LOW,
    MPC_ASYMMETRIC,
    MPC_INDEFINITE,
    MPC_CROSSED,      /* no number lies between a pair of bounds */
    MPC_OUT_OF_RANGE, /* of single precision */
    MPC_NO_ROOM       /* it is sound, but needs another layout */
} mpc_refusal;

/* One stage for all, or one for each. */
typedef struct {
    const mpc_io *entries;
    int stages;
} mpc_values;

/* A group's lower, upper, soft, price and stages come together, in that order. Those that it is not stated with have
 * NULL entries. So does a Qf that follows the model, and a side or a matrix that firmware leaves as it is. */
enum { MPC_CONSTRAINT_PARTS = MPC_FIELD_stages - MPC_FIELD_lower + 1 };

typedef struct {
    int field; /* an mpc_field */
    int group; /* for the field of a constraint, of a peak or of a cost: which one */
    mpc_values values;
    int held; /* the problem has these values already, and they come only to complete a constraint */
} mpc_change;

MPC_INLINE int mpc_is_held(const mpc_change *change) { return MPC_HAS(HOST) && change->held; }

MPC_INLINE int mpc_count_of(mpc_extent extent, int nx, int nu, int entries, int is_round)
{
    if (extent == MPC_EXTENT_ENTRIES || (extent == MPC_EXTENT_LIMITS && !is_round)) return entries;
    return extent == MPC_EXTENT_STATES ? nx : extent == MPC_EXTENT_INPUTS ? nu : 1;
}

/* All that the setters of a build with these features can outdate. */
MPC_INLINE int mpc_may_get_dirty(long features)
{
#define MPC_FIELD_DIRTIES(name, height, width, stages, check, fill, lifetime, outdates, storage) \
    | (MPC_INCLUDES(features, lifetime) ? (int)(outdates) : 0)
    return 0 MPC_FIELDS(MPC_FIELD_DIRTIES);
}

/* Whether `dirty` has any of these `parts`. The code that derives what cannot change in this build is left out. */
MPC_INLINE int mpc_is_dirty(int dirty, int parts) { return (dirty & parts & mpc_may_get_dirty(MPC_FEATURES)) != 0; }

#endif
