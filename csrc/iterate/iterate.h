/* What every method works on. The plan is free + move: the unconstrained optimum, and the constraints' correction.
 * A move's H-norm is sqrt(move' H move), for the cost's Hessian H. It is the one measure of size that no unit changes.
 * A method starts from lambda where it is `warm`, and sets move, y and lambda. One that needs no unconstrained optimum
 * puts its whole plan in `free` instead, with no move. */
#ifndef MPC_ITERATE_H
#define MPC_ITERATE_H

#include "../riccati/factor.h"

/* How a method has ended. None of these is a verdict: the verifier gives those. */
typedef enum {
    MPC_GOING_ON,  /* within a method: it has not */
    MPC_CONVERGED, /* by its own test */
    MPC_VERIFIED,  /* and it has asked the verifier already, which has said that the plan is the optimum */
    MPC_CONFLICT,  /* lambda is to show that the hard constraints conflict */
    MPC_YIELDED,   /* likewise, and it is the elastic problem's, which is the best certificate there is */
    MPC_RAY,       /* the cost seems to fall without end along the trajectory in `adjoint` */
    MPC_STOPPED,   /* at the iteration cap, or by the stop callback */
    MPC_CROWDED,   /* more rows are active than it has room or time for */
    MPC_OUTDATED,  /* it needs the exact row scale */
    MPC_STALLED    /* rounding, or slow progress */
} mpc_outcome;

typedef struct {
    int iterations;
    int unshifted;                 /* the last stages, at which a guess is best left where it is */
    mpc_real tol;                  /* as the tolerance last took it */
    mpc_real h_norm, least_h_norm; /* about |w|, likewise; and its floor */
    mpc_real gap;                  /* the duality gap, as the verifier last found it */
    char strict;                   /* the tolerance is not the loose one */
    char excused;                  /* a hard constraint was bent, within the loose tolerance */
    char constrained;              /* the unconstrained optimum violates one; otherwise move, y and lambda are void */
    char warm;                     /* lambda and last_y are a guess for the next solve */
    char advanced;                 /* that guess is from another start, and no method has used it yet */
    char ran;                      /* a bit for each mpc_method that has, in this solve */
    char stopped;                  /* the stop callback has said so, in this step */
    char paused;                   /* 1 + the mpc_method that it cut short, while the problem stays the same; or 0 */
    char resumes;                  /* that method is to go on from where it was */
    char merged;                   /* free is the whole plan, and not the unconstrained optimum */
    char adopted;                  /* the caller makes the factor, and any proximal term that it needs */
    char rough;                    /* see mpc_row_scale_is_rough */
    char natural;                  /* the row scale is; see mpc_measure_row_scale */
    char tabled, base, pending;    /* see tables.c */
} mpc_progress;

/* A search has no use for a plan that costs too much. The active set's cost only rises, so it can stop early. */
typedef struct {
    mpc_real rise; /* of its cost above the unconstrained optimum's, where no row has a price */
    mpc_real at;   /* past which it stops; NaN for never */
} mpc_cut;

/* clang-format off */
#define MPC_ITERATE_ARRAYS(X, K) \
    X(mpc_cut,      cut,         1,                   decides,                   MPC_WORKING) \
    K(mpc_settings, settings,    1,                   1,                         MPC_CONSTANT) \
    X(int,          max_iter,    1,                   1,                         MPC_WORKING | MPC_SEEDED) \
    X(mpc_stop,     stop,        1,                   HAS(HOST),                 MPC_WORKING) \
    X(int,          stop_due,    1,                   HAS(HOST),                 MPC_WORKING) /* the iteration at which it is next asked */ \
    X(mpc_clock,    clock,       1,                   !HAS(HOST),                MPC_WORKING) \
    X(mpc_progress, live,        1,                   1,                         MPC_WORKING) \
    X(mpc_real,     saturated,   1,                   HAS(PRICED),               MPC_WORKING) /* see mpc_note_saturation */ \
    K(mpc_real,     usual_gains, 1,                   1,                         MPC_CONSTANT) /* the factor that the chosen method starts from */ \
    X(mpc_real,     move,        HAS(PLAN) ? n.trajectory : n.sp, 1,             MPC_WORKING) \
    X(mpc_real,     w,           n.all_inputs,        1,                         MPC_WORKING) /* the move, whitened: its length is the move's H-norm */ \
    X(mpc_real,     y,           n.all_rows + MPC_BATCHES * n.up, 1,             MPC_WORKING) /* the rows' move */ \
    X(mpc_real,     low,         n.all_rows,          1,                         MPC_WORKING) /* the bounds on y */ \
    X(mpc_real,     high,        n.all_rows,          1,                         MPC_WORKING) \
    X(mpc_real,     lambda,      n.all_rows,          1,                         MPC_WORKING) /* multipliers, positive at an upper bound */ \
    X(mpc_real,     last_lambda, n.all_rows,          admm || newton || interior || MPC_BATCHES, MPC_WORKING) \
    X(mpc_real,     last_y,      n.all_rows,          admm || (newton && shape.cones), MPC_WORKING) \
    X(mpc_real,     range,       n.kinds,             HAS(CHECKS) || HAS(STUCK), MPC_WORKING) /* of each row, in the plan */ \
    X(mpc_real,     past_range,  n.kinds,             HAS(CHECKS) || HAS(STUCK), MPC_WORKING) /* in recent solves */ \
    X(mpc_real,     unit,        n.kinds,             HAS(CHECKS) || HAS(STUCK), MPC_WORKING) /* the range that the tolerance goes by */ \
    X(mpc_real,     noise,       n.kinds,             HAS(CHECKS) || HAS(STUCK), MPC_WORKING) /* its allowance for the rounding of a row's value */ \
    X(mpc_real,     y_base,      mpc_table_height(n), HAS(TABLES) && mpc_tabled_states(n), MPC_WORKING) /* y_free from z_0 = 0 */ \
    X(mpc_real,     y_by_start,  mpc_tabled_states(n) * mpc_table_height(n), HAS(TABLES), MPC_WORKING) /* its change with z_0 */ \
    X(mpc_real,     y_by_w,      mpc_tabled_inputs(shape, n) * n.all_rows, HAS(TABLES), MPC_WORKING) /* the rows' move for the first entries of w */ \
    X(mpc_real,     y_by_lambda, mpc_tabled_rows(shape, n) * mpc_table_height(n), HAS(TABLES) && !planned, MPC_WORKING) /* the move for a unit multiplier on each of the first rows */ \
    X(mpc_real,     w_by_lambda, mpc_pad(mpc_tabled_inputs(shape, n)) * n.all_rows, HAS(TABLES) && admm, MPC_WORKING) /* the backward pass */
/* clang-format on */

typedef struct {
    mpc_factor factor;
    MPC_ITERATE_ARRAYS(MPC_DECLARE, MPC_DECLARE_KEPT)
} mpc_iterate;

MPC_INLINE const mpc_qp *mpc_stages(const mpc_iterate *s) { return &s->factor.qp; }
MPC_INLINE mpc_dims mpc_sizes(const mpc_iterate *s) { return mpc_dims_of(mpc_stages(s)); }
MPC_INLINE int mpc_uses_admm(const mpc_iterate *s) { return mpc_lists(mpc_shape_of(mpc_stages(s)), MPC_ADMM); }
MPC_INLINE int mpc_has_interior(const mpc_iterate *s) { return mpc_shape_of(mpc_stages(s)).span > 0; }
MPC_INLINE int mpc_has_cones(const mpc_iterate *s) { return mpc_shape_of(mpc_stages(s)).cones != 0; }

/* ---- When to give up ---- */

/* Once it has said so, that holds for the rest of the step. */
MPC_HELPER int mpc_is_told_to_stop(const mpc_iterate *s)
{
    const int is_set = MPC_HAS(HOST) ? s->stop->should_stop != NULL : *s->clock != NULL;
    if (is_set && !s->live->stopped)
        s->live->stopped = (MPC_HAS(HOST) ? s->stop->should_stop(s->stop->context) : (*s->clock)()) != 0;
    return s->live->stopped;
}

/* For the checks within an iteration, which are a sweep or two apart. A host's iterations are short enough as they
 * are. */
MPC_INLINE int mpc_is_late(const mpc_iterate *s) { return !MPC_HAS(HOST) && *s->clock && mpc_is_told_to_stop(s); }

/* Whether one of those has cut some work short. */
MPC_INLINE int mpc_was_late(const mpc_iterate *s) { return !MPC_HAS(HOST) && s->live->stopped; }

/* A step's status, for that of its solve. */
MPC_INLINE mpc_status mpc_timed(const mpc_iterate *s, mpc_status status)
{
    return status == MPC_MAX_ITER && s->live->stopped ? MPC_TIME_LIMIT : status;
}

/* For a method that is starting: whether it is to go on from where it was stopped. */
MPC_INLINE int mpc_resumes(const mpc_iterate *s)
{
    const int resumes = s->live->resumes;
    s->live->resumes = 0;
    return resumes;
}

MPC_INLINE void mpc_schedule_stop_check(const mpc_iterate *s)
{
    if (MPC_HAS(HOST)) *s->stop_due = s->live->iterations + s->stop->every;
}

/* Whether there may be no more iterations. Whatever counts one asks this first. */
MPC_INLINE int mpc_is_spent(const mpc_iterate *s)
{
    if (s->live->iterations >= *s->max_iter) return 1;
    if (!MPC_HAS(HOST)) return mpc_is_late(s);
    if (s->live->iterations < *s->stop_due) return 0;
    if (mpc_is_told_to_stop(s)) return 1;
    mpc_schedule_stop_check(s);
    return 0;
}

/* ---- What this build has ---- */

MPC_INLINE int mpc_can_adapt(void) { return MPC_HAS(ADAPTING); }
MPC_INLINE int mpc_can_conflict(void) { return MPC_HAS(CONFLICTS); }
MPC_INLINE int mpc_may_conflict(const mpc_iterate *s)
{
    return mpc_can_conflict() && mpc_row_count(mpc_sizes(s)) > mpc_stages(s)->groups[MPC_INPUT_BOUNDS].count;
}
MPC_INLINE int mpc_input_rows_may_conflict(const mpc_iterate *s)
{
    return MPC_HAS(INPUT_ROWS) || mpc_stages(s)->groups[MPC_RATE_BOUNDS].count;
}
MPC_INLINE int mpc_may_diverge(const mpc_iterate *s)
{
    return mpc_shape_of(mpc_stages(s)).prices && mpc_is_regularised(&s->factor);
}
MPC_INLINE int mpc_has_tolerance(void) { return MPC_HAS(CHECKS) || MPC_HAS(STUCK); }

MPC_INLINE int mpc_is_merged(const mpc_iterate *s)
{
    return (mpc_keeps_plan() || mpc_has_interior(s)) && s->live->merged;
}

/* Whether row_scale, inverse_variance and stuck are those of an earlier factor or of other rows. They then only rank
 * the rows, and the tolerance does without them. A method that can work so sets the row scale of each row that it takes
 * up. */
MPC_INLINE int mpc_can_measure_row_scale(void) { return MPC_HAS(ROWS); }
MPC_INLINE int mpc_row_scale_is_rough(const mpc_iterate *s) { return mpc_can_measure_row_scale() && s->live->rough; }

/* Whether ADMM is to run max_iter iterations, and check nothing. */
MPC_INLINE int mpc_is_fixed_time(const mpc_iterate *s)
{
    return !MPC_HAS(CHECKS) || (mpc_uses_admm(s) && s->settings->tol == 0);
}

/* ---- tables.c: a small problem looks its sweeps up, and leaves the plan pending beyond its first stage ---- */

#define MPC_TABLE_ROOM (mpc_has_room_for_tables() ? 32768 : 0)
#define MPC_COLUMN_ROOM (16 * MPC_TABLE_ROOM) /* a solve reads only the columns of its active rows */

/* A column of y_by_start or y_by_lambda holds the rows and then the first input, for which y_free and y have room. */
MPC_INLINE int mpc_table_height(mpc_dims n) { return n.all_rows + n.up; }

/* The columns of the tables: as many as are quicker than a sweep, and stay in a cache. */
MPC_INLINE int mpc_tabled_states(mpc_dims n) { return n.rows && n.all_rows <= 2 * MPC_TABLE_ROOM / n.z ? n.z : 0; }
MPC_INLINE int mpc_tabled_inputs(mpc_shape shape, mpc_dims n)
{
    if (!mpc_tabled_states(n)) return 0;
    const int quicker = 180 + n.s * (n.z + n.rp) / 2, whole = n.all_inputs * n.rp <= 2 * quicker; /* it is triangular */
    const int count = whole ? n.all_inputs : shape.capacity ? quicker / n.rp : 0;
    return count * n.all_rows <= MPC_TABLE_ROOM && (shape.capacity || mpc_lists(shape, MPC_ADMM)) ? count : 0;
}

MPC_INLINE int mpc_tabled_rows(mpc_shape shape, mpc_dims n)
{
    return shape.capacity && mpc_tabled_states(n) ? mpc_fewer(n.sets * n.rows, MPC_COLUMN_ROOM / mpc_table_height(n))
                                                  : 0;
}

/* Makes the tables. They hold until the factor or a row changes; y_base, until the drift or the bias does. */
MPC_API void mpc_tabulate(const mpc_iterate *s);
MPC_API void mpc_outdate_tables(const mpc_iterate *s, int dirty);

/* Before a solve. Returns whether the free plan for the feedforward will come from the tables, and so be flawless. */
MPC_API int mpc_prepare_base(const mpc_iterate *s);

/* Sets free and y_free, for the feedforward w. Returns whether they are finite. */
MPC_API int mpc_find_free(const mpc_iterate *s, const mpc_real *w);

/* Sets move and y to the rollout of w from z_0 = 0, where w is zero past `length`. */
MPC_API void mpc_move_by_w(const mpc_iterate *s, const mpc_real *gains, int length);

/* Sets w, move and y to the least of the factor's quadratic plus multiplier'y. */
MPC_API void mpc_move_by_lambda(const mpc_iterate *s, const mpc_real *gains, const mpc_real *multiplier);

/* The place in y_by_lambda of an entry of a row array, or -1 if it has none now. That is its column of -S. */
MPC_INLINE int mpc_tabled_column(const mpc_iterate *s, int entry)
{
    const mpc_dims n = mpc_sizes(s);
    if (!MPC_TABLE_ROOM || !s->live->tabled) return -1;
    const int place = (entry - entry / n.rp * (n.rp - n.rows)) * mpc_table_height(n);
    return place <= MPC_COLUMN_ROOM - mpc_table_height(n) ? place : -1;
}

/* Sets y for the multipliers at those places. The move is left pending, and will follow from lambda. */
MPC_API void mpc_move_by_multipliers(const mpc_iterate *s, const mpc_index *places, const mpc_real *lambda, int count);

/* For a method that is about to write `move` itself. */
MPC_API void mpc_take_over_move(const mpc_iterate *s);

/* Makes the plan the one that the QP is measured from, where no solve has set it. */
MPC_API void mpc_forget_plan(const mpc_iterate *s);

/* For a method that is about to write both `move` and `free`. */
MPC_API void mpc_drop_pending(const mpc_iterate *s);

/* After a method: sets the move's first stage, if it is pending. Returns whether the move is finite. */
MPC_API int mpc_finish_move(const mpc_iterate *s);

/* Whatever reads free or move beyond their first stage calls this first. It needs w. */
MPC_API void mpc_complete_plan(const mpc_iterate *s);

/* Fills a trajectory with the move of a plan that is constrained, and not merged. */
MPC_API void mpc_read_move(const mpc_iterate *s, mpc_real *move);

/* As mpc_complete_plan, for whatever reads their inputs alone, where there is a proximal term. */
MPC_API void mpc_complete_inputs(const mpc_iterate *s);

/* A register of the plan, as a trajectory. */
MPC_INLINE mpc_vec mpc_planned(const mpc_iterate *s, int i)
{
    const mpc_vec free = vec_load(s->factor.free + i);
    return s->live->constrained ? vec_add(free, vec_load(s->move + i)) : free;
}

/* ---- tolerance.c ---- */

/* The user's tolerance, or else the method's. */
MPC_API mpc_real mpc_tol(const mpc_iterate *s);

/* The interior-point method's, which is the exact one even where it follows ADMM. */
MPC_INLINE mpc_real mpc_tol_of_interior(const mpc_iterate *s)
{
    return s->settings->tol > 0 ? mpc_min((mpc_real)s->settings->tol, MPC_TOL_LOOSE / 10) : MPC_TOL_EXACT;
}

/* Where prices have no curvature to go with them, the factor by which their H-norms exceed the plan's. Otherwise 1. */
MPC_API mpc_real mpc_throw(const mpc_iterate *s);

/* Under prices the scale that a plan is sought in goes by the bounds, of which a huge one may stand for none. And with
 * next to no weight on an input, the unconstrained optimum may run away. */
MPC_INLINE int mpc_scale_may_mislead(const mpc_iterate *s)
{
    return mpc_has_prices(mpc_stages(s)) || mpc_is_ill_conditioned(&s->factor);
}

/* The H-norm against which a plan's errors count: the one that it was `sought` in, or a merged plan's own, if that is
 * far less. */
MPC_API mpc_real mpc_plan_scale(const mpc_iterate *s, mpc_real sought);

/* The largest H-norm of one multiplier on its own. */
MPC_API mpc_real mpc_largest_multiplier(const mpc_iterate *s);

/* Prices may pull against each other and leave no move at all, but their rounding remains. This notes the H-norm of the
 * largest that these multipliers pay, as a floor on the H-norm. */
MPC_API void mpc_note_saturation(const mpc_iterate *s, const mpc_real *multiplier);
MPC_INLINE mpc_real mpc_saturated_h_norm(const mpc_iterate *s)
{
    return mpc_is_priced(mpc_stages(s)) && !mpc_is_merged(s) ? *s->saturated : 0;
}

/* Sets the tolerance of each row, in its own units, for the current y. */
MPC_API void mpc_set_tolerance(const mpc_iterate *s, mpc_real tol);
MPC_API void mpc_set_loose_tolerance(const mpc_iterate *s);

/* How far the H-norm could move a register of rows; or with a rough row scale the least that it can be, their move. */
MPC_INLINE mpc_vec mpc_reachable(const mpc_iterate *s, int entry)
{
    if (mpc_row_scale_is_rough(s)) return vec_abs(vec_load(s->y + entry));
    return vec_mul(vec_all(s->live->h_norm), vec_load(s->factor.row_scale + entry));
}

/* On one entry of a row array. */
MPC_API mpc_real mpc_tolerance(const mpc_iterate *s, int entry);

/* The largest |a - b| / tolerance. b may be NULL. */
MPC_API mpc_real mpc_excess(const mpc_iterate *s, const mpc_real *a, const mpc_real *b);

/* After a solve, for the loose tolerance of later ones. */
MPC_API void mpc_remember_range(const mpc_iterate *s);

/* ---- bounds.c ---- */

/* Sets low and high, the constraints as bounds on the move. Returns whether one that no input can affect may be
 * violated. */
MPC_API int mpc_bound_move(const mpc_iterate *s);

/* Lifts those, so that a method can solve for the rest. The verifier judges them. */
MPC_API void mpc_lift_stuck_rows(const mpc_iterate *s);

/* ---- warm_start.c ---- */

/* Whether the guess includes last_y. */
MPC_INLINE int mpc_guesses_y(const mpc_iterate *s)
{
    return mpc_uses_admm(s) || (mpc_has_cones(s) && mpc_lists(mpc_shape_of(mpc_stages(s)), MPC_NEWTON));
}

/* For a method that goes by which rows are active: a register of lambda one stage on. */
MPC_INLINE mpc_vec mpc_shifted_guess(const mpc_iterate *s, int entry)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_vec own = vec_load(s->lambda + entry);
    if (entry >= n.staged_rows - n.rp) return own;
    const mpc_vec next = vec_load(s->lambda + entry + n.rp);
    /* A row that is active at the last stage alone tends to stay there: the horizon's end is what makes it so. */
    return entry >= n.staged_rows - 2 * n.rp ? vec_if_above(vec_abs(own), vec_all(0), next, own) : next;
}

/* How far past its bound a row must be to have the multiplier that lambda guesses. A price alone does not say, so there
 * it is as far as that multiplier would move the row. */
MPC_INLINE mpc_real mpc_guessed_violation(const mpc_iterate *s, int i)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_real lambda = s->lambda[i], price = mpc_price(qp, i), row_scale = s->factor.row_scale[i];
    if (mpc_withstands(qp, i, mpc_abs(lambda))) return 0;
    if (mpc_softness(qp, i) >= MPC_NO_WEIGHT) return lambda * row_scale * row_scale;
    return mpc_softness(qp, i) * (lambda - mpc_clip(lambda, -price, price));
}

/* Returns the whole of such a guess: lambda itself, or else that shifted, in `room`. */
MPC_API const mpc_real *mpc_guess_of_active(const mpc_iterate *s, mpc_real *room);

/* For those that go by the multipliers' sizes: before and after. A build with no row scale weighs them by rho. */
MPC_API void mpc_shift_guess(const mpc_iterate *s);
MPC_API void mpc_review_multipliers(const mpc_iterate *s, const mpc_real *rho);

/* In place of that review, where there was no guess to learn from. Prices come from a forecast, all of which moves. */
MPC_INLINE void mpc_guess_seam(const mpc_iterate *s)
{
    s->live->unshifted = mpc_has_prices(mpc_stages(s)) ? 0 : mpc_sizes(s).N / 3;
}

/* Sets last_y. */
MPC_API void mpc_remember_rows(const mpc_iterate *s);

/* Takes over another's guess, as for mpc_inherit. */
MPC_API void mpc_inherit_guess(const mpc_iterate *s, const mpc_iterate *old, const mpc_index *old_row);

#endif
