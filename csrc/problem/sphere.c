/* The sphere decoder, for a problem whose inputs all take one of a few values.
 *
 * With u_k = K z_k - L^-T (feedforward + w_k), a plan costs |w|^2 / 2 more than the unconstrained optimum. L is
 * triangular, so each input that is decided, stage by stage and from a stage's last, settles one entry of w. The sum so
 * far is then a bound that takes no QP, and a depth-first search tries each input's values from the nearest
 * outwards. */
#include "../stages/products.h"
#include "problem.h"

/* A pass is as many visits as a plan has inputs, and counts for an iteration. The bound knows nothing of later limits,
 * so where they matter much, branch and bound is the quicker. */
#define MOST_SPHERE_PASSES 2000

/* Sets the levels of stage k from its state. */
MPC_INLINE void enter_stage(const mpc_problem *p, mpc_dims n, int k, mpc_real *stage)
{
    const mpc_factor *f = &p->solver.iterate.factor;
    const mpc_decisions *d = &p->decisions;
    const mpc_real *w = mpc_feedforward(f);
    mpc_feed_back(n.z, n.u, mpc_gain(f, n, f->gains, k), w ? w + k * n.u : NULL, f->qp.stage0, stage);
    for (int j = 0; j < n.u; j++) {
        const mpc_row row = p->row[d->rows[j]]; /* which is the input, or a state that adds it up */
        mpc_level *level = d->levels + k * n.u + j;
        level->free = stage[n.z + j];
        level->origin =
            d->origin[j] + f->qp.bias[k * n.rp + d->rows[j]] + (row.reads == MPC_STATE ? stage[row.entry] : 0);
    }
}

/* `aim` is the value to try first, unless that is NULL. */
MPC_INLINE void enter_level(const mpc_problem *p, mpc_dims n, int k, int j, mpc_real cost, const mpc_real *aim)
{
    const mpc_factor *f = &p->solver.iterate.factor;
    const mpc_rule *rule = p->decisions.rules + j;
    const mpc_real *by_w = mpc_gain(f, n, f->gains, k) + n.z * n.up + j;
    mpc_level *level = p->decisions.levels + k * n.u + j;
    const mpc_range open = p->decisions.open[k * mpc_rule_count(p) + j];
    level->cost = cost;
    level->centre = level->free + level->origin;
    for (int i = j + 1; i < n.u; i++) level->centre += by_w[i * n.up] * level[i - j].w;
    mpc_index above = open.first;
    while (above <= open.last && mpc_option_values(p, rule, k, above).low < (aim ? *aim : level->centre)) above++;
    level->next.first = (mpc_index)(above - 1);
    level->next.last = above;
}

/* Takes the nearest option that has not been tried. Returns whether there is one. Out: its value. */
MPC_INLINE int take_option(const mpc_problem *p, int k, int j, mpc_level *level, const mpc_real *aim, mpc_real *value)
{
    const mpc_rule *rule = p->decisions.rules + j;
    const mpc_range open = p->decisions.open[k * mpc_rule_count(p) + j];
    const int has_below = level->next.first >= open.first, has_above = level->next.last <= open.last;
    const mpc_real below = has_below ? mpc_option_values(p, rule, k, level->next.first).low : -MPC_INFINITY;
    const mpc_real above = has_above ? mpc_option_values(p, rule, k, level->next.last).low : MPC_INFINITY;
    const mpc_real centre = aim ? *aim : level->centre;
    const int rises = !has_below || above - centre < centre - below;
    level->option = rises ? level->next.last++ : level->next.first--;
    *value = rises ? above : below;
    return has_below || has_above;
}

/* Sets the level's run. Returns the cost of a start, or infinity if the last run is too short. */
MPC_INLINE mpc_real switching_cost(const mpc_problem *p, mpc_dims n, int k, int j, mpc_level *level)
{
    const mpc_rule *rule = p->decisions.rules + j;
    if (rule->kind != MPC_SWITCH) return 0;
    const int sign = level->option ? 1 : -1, run = sign * (k ? level[-n.u].run : p->decisions.runs[j]);
    level->run = (mpc_index)(sign * mpc_fewer(mpc_more(run, 0) + 1, MPC_LONG_RUN));
    if (run > 0) return 0;
    if (-run < (level->option ? rule->min_off : rule->min_on)) return MPC_INFINITY;
    return level->option ? p->decisions.values[rule->first + 1] : 0;
}

static int breaks_an_exclusion(const mpc_problem *p, mpc_dims n, int k)
{
    const mpc_decisions *d = &p->decisions;
    for (int r = n.u; r < mpc_rule_count(p); r++) {
        int used = 0;
        for (int i = 0; i < d->rules[r].options && d->holds[k * mpc_rule_count(p) + r]; i++)
            used += d->relaxed[k * n.u + (int)d->values[d->rules[r].first + i]] != 0;
        if (used > 1) return 1;
    }
    return 0;
}

/* What the rows of a whole stage cost. One that is hard may be out by a tolerance of the `largest` that it has been;
 * the verifier has the last word. Scratch: y. */
static mpc_real cost_of_rows(const mpc_problem *p, mpc_dims n, int k, const mpc_real *stage, mpc_real *y,
                             mpc_real *largest)
{
    const mpc_qp *qp = mpc_qp_of(p);
    mpc_real cost = 0;
    mpc_times_G(qp, n, k, stage, qp->bias + k * n.rp, y);
    for (int i = 0, at = k * n.rp; i < n.rows; i++, at++) {
        const mpc_real violation = mpc_violation(qp, at, y[i]), softness = mpc_softness(qp, at);
        largest[i] = mpc_max(largest[i], mpc_abs(y[i]) + mpc_abs(qp->bias[at]));
        if (softness > 0)
            cost += violation * (mpc_price(qp, at) + (softness < MPC_NO_WEIGHT ? violation / (2 * softness) : 0));
        else if (violation > MPC_TOL_LOOSE * largest[i]) return MPC_INFINITY;
    }
    return cost;
}

/* Searches for plans that cost less than `best`, and lowers that. One that `follows` the guess makes a single descent.
 * Returns whether it has come to its end. */
static int descend(const mpc_problem *p, int follows, mpc_real *best)
{
    const mpc_decisions *d = &p->decisions;
    const mpc_iterate *s = &p->solver.iterate;
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    mpc_real *stage = d->room, *y = d->room + n.trajectory, *largest = y + n.rp;
    int k = 0, j = n.u - 1, visits = 0;
    mpc_copy_stage(n.z, qp->start, stage);
    enter_stage(p, n, 0, stage);
    enter_level(p, n, 0, j, 0, follows ? d->guess + j : NULL);
    for (;;) {
        if (!visits--) {
            const int passes = d->live->iterations;
            if (passes >= mpc_fewer(MOST_SPHERE_PASSES, d->live->most_iterations) || mpc_is_told_to_stop(s)) return 0;
            d->live->iterations++;
            visits = n.all_inputs;
        }
        const int at = k * n.u + j;
        mpc_level *level = d->levels + at;
        mpc_real cost = MPC_INFINITY;
        if (take_option(p, k, j, level, follows ? d->guess + at : NULL, d->relaxed + at)) {
            level->w =
                (d->relaxed[at] - level->centre) / mpc_gain(&s->factor, n, s->factor.gains, k)[(n.z + j) * n.up + j];
            cost = level->cost + level->w * level->w / 2;
        }
        if (!(cost < *best)) { /* nor will any option that is further out */
            if (follows || (k == 0 && j == n.u - 1)) return 1;
            if (++j == n.u) j = 0, k--, stage -= n.sp;
            continue;
        }
        cost += switching_cost(p, n, k, j, level);
        stage[n.z + j] = d->relaxed[at] - level->origin;
        if (j == 0 && cost < *best && n.rows > n.u) cost += cost_of_rows(p, n, k, stage, y, largest);
        if (!(cost < *best) || (j == 0 && breaks_an_exclusion(p, n, k))) continue;
        if (j == 0 && k == n.N - 1) {
            *best = cost;
            d->live->is_guessed = 1;
            mpc_copy_exactly(n.all_inputs, d->relaxed, d->guess);
            if (follows) return 1;
            continue;
        }
        if (j-- == 0) {
            mpc_times_F(qp, n, k, stage, qp->live->affine ? qp->drift + (k + 1) * n.sp : NULL, stage + n.sp);
            j = n.u - 1, k++, stage += n.sp;
            enter_stage(p, n, k, stage);
        }
        enter_level(p, n, k, j, cost, follows ? d->guess + k * n.u + j : NULL);
    }
}

MPC_API int mpc_decode_sphere(const mpc_problem *p)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    mpc_real best = MPC_INFINITY;
    mpc_zero(n.trajectory + 2 * n.rp, p->decisions.room);
    if (p->decisions.live->is_guessed) descend(p, 1, &best);
    return descend(p, 0, &best) && best < MPC_INFINITY;
}
