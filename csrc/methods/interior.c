/* Each side of a row has a slack and a force, whose products are all led to zero together. The plan is worked out
 * from the forces at each step, on the stated factor. So it is always optimal for them, whatever a step does, and
 * the limits and the duality gap are all that there is to check. That lets each side take the whole of a Newton step,
 * as far as it stays positive, with no regard for the others. */
#include "interior.h"

/* The most curvature that a step gives a row, and that of one that may yield, as multiples of its stiffness. */
#define MOST_CURVATURE MPC_BY_PRECISION(1e10, 2e4)
#define YIELDING_CURVATURE MPC_BY_PRECISION(1e6, 1e3)

#define FIRST_PRODUCT MPC_REAL(0.1) /* as a share of the square of the guess's largest error, as an effort */
#define LEAST_ERROR MPC_REAL(0.001) /* of a guess, as a share of its forces */
#define LEAST_LEFT MPC_REAL(0.02)   /* of a slack or a force, after a step */

/* A step aims the products at the larger of these shares: of themselves, and of the gap. */
#define OF_PRODUCTS MPC_REAL(0.03)
#define OF_GAP MPC_REAL(0.02)

#define GAP MPC_BY_PRECISION(1e-12, 1e-6) /* that will do, as a share of the effort's square */
#define NEAR_THE_END MPC_REAL(1e4)        /* a multiple of that */
#define REVIEW_STEPS 6
#define MOST_BARRIER_STEPS 100
#define MOST_DOUBTS 4 /* reviews in a row that suspect a conflict */

/* The least share of their mass that the forces must leave. */
#define MOST_CANCELLED_FORCE MPC_BY_PRECISION(1e-9, 2e-5)

/* In place of a slack. An equality has only its upper side, whose force may have either sign. */
#define NO_BOUND (-1)
#define EQUALITY 0

MPC_INLINE mpc_barrier *barriers_of(const mpc_interior *m, int row) { return (mpc_barrier *)(void *)m->room + 2 * row; }

MPC_INLINE mpc_real softness_of(const mpc_iterate *s, int row)
{
    const mpc_real reach = s->factor.reach[row];
    if (mpc_can_conflict() && s->live->yielding && mpc_may_yield(mpc_stages(s), row))
        return reach * reach * (1 / YIELDING_CURVATURE);
    return mpc_softness(mpc_stages(s), row);
}

/* How far a row is inside its lower bound, which is side 0, or its upper one; where that gives way to a force. */
MPC_INLINE mpc_real room_of(const mpc_iterate *s, int row, int side, mpc_real force)
{
    return (side ? s->high[row] - s->y[row] : s->y[row] - s->low[row]) + softness_of(s, row) * force;
}

/* Starts from the multipliers in lambda, with this product. A side with a guess is active, and any other as slack as
 * the plan leaves it. Returns the sum of the squares of that guess's errors, as efforts. Out: the largest of those. */
static MPC_RARE mpc_real place_barriers(const mpc_interior *m, const mpc_iterate *s, mpc_real product,
                                        mpc_real *largest)
{
    mpc_real errors = 0;
    for (int at = 0; at < 2 * mpc_sizes(s).all_rows; at++) {
        const int i = at / 2, side = at % 2, equal = s->low[i] == s->high[i];
        const mpc_real reach = s->factor.reach[i], guess = side ? s->lambda[i] : -s->lambda[i];
        const int active = equal || guess > 0;
        const mpc_real push = active ? guess * reach : 0, slack = room_of(s, i, side, active ? guess : 0) / reach;
        mpc_barrier *b = barriers_of(m, 0) + at;
        b->slack = NO_BOUND;
        b->force = 0;
        if (!mpc_is_finite(slack) || (equal && !side)) continue;
        const mpc_real error = mpc_max(active ? mpc_abs(slack) : -slack, LEAST_ERROR * mpc_abs(push));
        const mpc_real known = active ? push : mpc_max(slack, 0);
        const mpc_real larger = (known + mpc_sqrt(known * known + 4 * product)) / 2, smaller = product / larger;
        b->slack = equal ? EQUALITY : (active ? smaller : larger) * reach;
        b->force = equal ? guess : (active ? larger : smaller) / reach;
        *largest = mpc_max(*largest, error * error);
        errors += error * error;
    }
    return errors;
}

/* From the best of no guess, the last multipliers, and those one stage on. Scratch: `last`, a row array. */
static MPC_RARE void start_barriers(const mpc_interior *m, const mpc_iterate *s, mpc_real *last)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_real least = MPC_INFINITY, product = 1;
    mpc_copy(n.all_rows, s->lambda, last);
    for (int tried = 0, best = 0, guesses = s->live->warm ? 3 : 1; tried <= guesses; tried++) {
        const int guess = tried < guesses ? tried : best;
        mpc_real largest = MPC_NOTHING;
        if (guess) mpc_copy(n.all_rows, last, s->lambda);
        else mpc_zero(n.all_rows, s->lambda);
        if (guess == 2) mpc_copy(n.all_rows - n.rp, last + n.rp, s->lambda);
        mpc_move_by_force(s, s->factor.gains, s->lambda);
        const mpc_real errors = place_barriers(m, s, product, &largest);
        if (!(errors < least)) continue;
        least = errors;
        best = guess;
        product = FIRST_PRODUCT * largest;
    }
}

typedef struct {
    mpc_real products; /* their sum */
    mpc_real gap;      /* that of the forces times their true slacks */
    mpc_real rounding; /* of that */
    mpc_real mass;     /* the effort of the forces, were nothing to cancel */
    int sides;
} barrier_sums;

/* Sets lambda, and the plan for it. Near the end that comes from the last plan and the `change` of the multipliers,
 * since their own rounding would stir it. */
static MPC_BARRIER_WORK barrier_sums follow_forces(const mpc_interior *m, const mpc_iterate *s, const mpc_real *change)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_real *last_w = m->room + mpc_interior_plan_of(s).w;
    barrier_sums sums = {.products = 0, .gap = 0, .rounding = 0, .mass = 0, .sides = 0};
    for (int i = 0; i < n.all_rows; i++) s->lambda[i] = barriers_of(m, i)[1].force - barriers_of(m, i)[0].force;
    mpc_backward(&s->factor, s->factor.gains, change ? change : s->lambda, NULL, s->w);
    if (change) mpc_axpy_exactly(n.all_inputs, 1, last_w, s->w);
    mpc_copy(n.all_inputs, s->w, last_w);
    mpc_move_by_w(s, s->factor.gains, n.all_inputs);
    for (int i = 0; i < n.all_rows; i++) {
        sums.rounding += mpc_abs(s->lambda[i]) * (mpc_abs(s->y[i]) + mpc_abs(s->factor.y_free[i]));
        sums.mass += mpc_abs(s->lambda[i]) * s->factor.reach[i];
        MPC_BARRIER_UNROLL
        for (int side = 0; side < 2; side++) {
            const mpc_barrier b = barriers_of(m, i)[side];
            if (b.slack < 0) continue;
            sums.products += b.force * b.slack;
            sums.gap += mpc_abs(b.force * room_of(s, i, side, b.force));
            sums.sides++;
        }
    }
    return sums;
}

static mpc_real allowed_gap(const mpc_iterate *s, barrier_sums sums)
{
    const mpc_real effort = s->live->effort;
    return GAP * effort * effort + 3 * MPC_EPSILON * (sums.rounding + effort * sums.mass);
}

/* Whether every limit holds. If so, the forces of the rows that are not active are no part of the next guess. */
static MPC_RARE int finishes(const mpc_interior *m, const mpc_iterate *s)
{
    for (int at = 0; at < 2 * mpc_sizes(s).all_rows; at++) {
        const int i = at / 2, side = at % 2;
        const mpc_barrier b = barriers_of(m, 0)[at];
        if (b.slack < 0) continue;
        const mpc_real room = room_of(s, i, side, b.force), reach = s->factor.reach[i];
        if ((room < 0 || b.slack == EQUALITY) && mpc_abs(room) > mpc_tolerance(s, i)) return 0;
        if (side == (s->lambda[i] > 0) && mpc_abs(b.force) * reach * reach < b.slack) s->lambda[i] = 0;
    }
    return 1;
}

/* Newton's equations, with each product led to `aim`: a side's force changes by pull - ratio * the change of its room.
 */
typedef struct {
    mpc_real ratio, pull;
} side_model;

MPC_INLINE side_model model_side(const mpc_iterate *s, int row, int side, mpc_barrier b, mpc_real aim)
{
    const mpc_real reach = s->factor.reach[row], give = softness_of(s, row) + reach * reach * (1 / MOST_CURVATURE);
    const mpc_real weight = b.slack == EQUALITY ? 1 : b.force, inverse = 1 / (b.slack + give * weight);
    const mpc_real pull = (b.slack == EQUALITY ? 0 : aim) - weight * room_of(s, row, side, b.force);
    const side_model model = {.ratio = weight * inverse, .pull = pull * inverse};
    return model;
}

/* Sets curvature, and lambda to the step's force. */
static MPC_BARRIER_WORK void set_up_step(const mpc_interior *m, const mpc_iterate *s, mpc_real aim, mpc_real *curvature)
{
    for (int i = 0; i < mpc_sizes(s).all_rows; i++) {
        mpc_real ratio = 0, force = 0;
        MPC_BARRIER_UNROLL
        for (int side = 0; side < 2; side++) {
            if (barriers_of(m, i)[side].slack < 0) continue;
            const side_model model = model_side(s, i, side, barriers_of(m, i)[side], aim);
            ratio += model.ratio;
            force += side ? model.pull : -model.pull;
        }
        curvature[i] = ratio;
        s->lambda[i] = force;
    }
}

/* In: lambda, the step's change of y. Out: change, that of the multipliers. No product is left below its aim. */
static MPC_BARRIER_WORK void take_barrier_step(const mpc_interior *m, const mpc_iterate *s, mpc_real aim,
                                               mpc_real *change)
{
    for (int i = 0; i < mpc_sizes(s).all_rows; i++) {
        mpc_real more = 0;
        MPC_BARRIER_UNROLL
        for (int side = 0; side < 2; side++) {
            mpc_barrier *b = barriers_of(m, i) + side;
            if (b->slack < 0) continue;
            const side_model model = model_side(s, i, side, *b, aim);
            const mpc_real grown = model.pull + model.ratio * (side ? s->lambda[i] : -s->lambda[i]);
            mpc_real force = b->force + grown, slack = EQUALITY;
            const mpc_real unclipped = force;
            if (b->slack != EQUALITY) {
                slack = mpc_max((aim - b->slack * grown) / b->force, LEAST_LEFT * b->slack);
                force = mpc_max(force, LEAST_LEFT * b->force);
                if (force * s->factor.reach[i] * s->factor.reach[i] > slack) slack = mpc_max(slack, aim / force);
                else force = mpc_max(force, aim / slack);
            }
            more += (mpc_real)(2 * side - 1) * (force == unclipped ? grown : force - b->force);
            b->slack = slack;
            b->force = force;
        }
        change[i] = more;
    }
}

MPC_API MPC_RARE mpc_status mpc_run_interior(const mpc_interior *m, const mpc_iterate *s)
{
    mpc_real *curvature = m->room + mpc_interior_plan_of(s).curvature;
    mpc_real peak = 0; /* of the mass, since the plan was last worked out afresh */
    start_barriers(m, s, curvature);
    for (int steps = 0, near = 0, doubts = 0;; steps++, s->live->iterations++) {
        const barrier_sums sums = follow_forces(m, s, near ? curvature : NULL);
        const int reviews = steps % REVIEW_STEPS == 0;
        if (reviews || sums.gap <= allowed_gap(s, sums)) mpc_set_tolerance(s, mpc_tol(s));
        const mpc_real allowed = allowed_gap(s, sums);
        if (sums.gap <= allowed && finishes(m, s))
            return MOST_CANCELLED_FORCE * mpc_max(peak, sums.mass) <= s->live->effort ? MPC_SOLVED : MPC_NUMERICAL;
        if (mpc_is_spent(s)) return MPC_MAX_ITER;
        if (steps == MOST_BARRIER_STEPS || !mpc_is_finite(sums.gap)) return doubts ? MPC_INFEASIBLE : MPC_NUMERICAL;

        /* Where limits conflict, the gap stays open and the forces grow along a certificate. */
        if (mpc_can_conflict() && steps && reviews && !s->live->yielding && sums.gap > 10 * sums.products) {
            const mpc_conflict conflict = mpc_find_conflict(s, curvature, s->live->effort);
            doubts = conflict == MPC_NO_CONFLICT ? 0 : doubts + 1;
            if (conflict == MPC_PROVEN_CONFLICT || doubts == MOST_DOUBTS) {
                follow_forces(m, s, NULL);
                return MPC_INFEASIBLE;
            }
        }

        const mpc_real lagging = mpc_min(OF_GAP * sums.gap, sums.products / 2);
        const mpc_real aim =
            mpc_max(mpc_max(OF_PRODUCTS * sums.products, lagging), allowed / 100) / (mpc_real)sums.sides;
        set_up_step(m, s, aim, curvature);
        mpc_solve_barrier(m, s, curvature, s->lambda);
        take_barrier_step(m, s, aim, curvature);
        peak = mpc_max(near ? peak : 0, sums.mass);
        near = sums.gap < NEAR_THE_END * allowed && peak <= 2 * sums.mass;
    }
}
