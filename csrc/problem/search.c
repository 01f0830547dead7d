/* Branch and bound over the rules' options, depth first. Each node is a solve of the QP, warm from the last one.
 *
 * A plan is kept only from a leaf, where every slot has one option, and so has passed the verifier as any other does.
 * The last step's plan, the sphere decoder and the host only propose leaves. */
#include "problem.h"

/* The cap on one node's iterations, which is that of a plain solve. */
#define NODE_ITERATIONS 10000

/* Inputs this near to their options are worth a leaf. */
#define NEARLY_ALLOWED MPC_BY_PRECISION(1e-6, 1e-4)

/* Violations that differ by less than this share are alike. The search for the least ends after so many nodes, lest a
 * step that has failed take without end. */
#define LIKE_VIOLATION MPC_REAL(1e-3)
#define MOST_VIOLATION_NODES(slots) (2000 + 20 * (slots))

/* How much more it counts to break a limit on the inputs alone. */
#define INPUT_VIOLATION MPC_REAL(1e4)

MPC_INLINE int all_slots(const mpc_problem *p) { return mpc_dims_of(mpc_qp_of(p)).N * mpc_rule_count(p); }

/* ---- Scores ---- */

/* What rounding may leave of a cost that is zero. */
static mpc_real cost_noise(const mpc_problem *p)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    const mpc_factor *f = &p->solver.iterate.factor;
    const int nu = mpc_stated_inputs(p);
    mpc_real noise = 0;
    for (int i = 0; i < n.N * nu && mpc_is_regularised(f); i++) {
        if (!p->decisions.ruled[i]) continue;
        const mpc_real error = MPC_TOL_EXACT * (p->decisions.stated[i].high - p->decisions.stated[i].low);
        const mpc_real price = mpc_shape_of(&f->qp).prices ? p->prices[i / nu * n.sp + n.z + i % nu] : 0;
        noise += error * (mpc_abs(price) / 10 + error * f->input_scale[i % nu]);
    }
    return noise;
}

/* A node whose bound is no less than this has nothing worth finding. */
static mpc_real cutoff_of(const mpc_problem *p)
{
    const mpc_search_live *live = p->decisions.live;
    const mpc_real gap = mpc_max((mpc_real)p->solver.iterate.settings->gap, MPC_TOL_EXACT);
    if (!(live->score < MPC_INFINITY)) return MPC_INFINITY;
    if (live->seeks_violation) return (1 - LIKE_VIOLATION) * live->score;
    return live->score - mpc_max(gap * mpc_abs(live->score), live->noise);
}

MPC_INLINE mpc_real row_value(const mpc_iterate *s, int entry)
{
    return s->factor.y_free[entry] + (s->live->constrained ? s->y[entry] : 0);
}

/* What the least-violation plan has minimised. */
static mpc_real violation_of(const mpc_problem *p)
{
    const mpc_iterate *s = &p->solver.iterate;
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    mpc_real *plan = p->decisions.room, *y = plan + n.trajectory, sum = 0;
    mpc_assemble_plan(p, plan);
    mpc_row_values(qp, plan, p->shift, y);
    for (int at = 0; at < n.all_rows; at += n.rp) {
        for (int i = 0, kind = mpc_kind_at(n, at); i < mpc_interval_rows(qp); i++, kind++) {
            if (mpc_softness(qp, at + i) != 0 || !(s->factor.largest_scale[kind] > 0)) continue;
            const mpc_real violation = mpc_violation(qp, at + i, y[at + i]) / s->factor.largest_scale[kind];
            sum += violation * violation * (qp->unrelaxable[kind] ? INPUT_VIOLATION : 1);
        }
    }
    MPC_FOR_HELD_CONES (cone, qp) {
        const mpc_real scale = s->factor.largest_scale[cone.first % mpc_more(n.rp, 1)];
        const mpc_real violation = mpc_max(mpc_cone_violation(cone, y, NULL), 0) / scale;
        if (mpc_softness(qp, cone.last) == 0 && scale > 0) sum += violation * violation;
    }
    return sum;
}

static mpc_quality judge_iterate(const mpc_problem *p)
{
    mpc_assemble_plan(p, p->decisions.room);
    return mpc_judge_plan(p, p->decisions.room, p->decisions.room + mpc_dims_of(mpc_qp_of(p)).trajectory);
}

/* Whether the active set's multipliers tell how much more than the unconstrained optimum a node costs. */
MPC_INLINE int has_dual_bound(const mpc_iterate *s)
{
    return !mpc_is_regularised(&s->factor) && !mpc_is_ill_conditioned(&s->factor) && !mpc_is_priced(mpc_stages(s));
}

/* Of the node that has just been solved, or cut off. */
static mpc_real cost_of_node(const mpc_problem *p)
{
    const mpc_iterate *s = &p->solver.iterate;
    mpc_search_live *live = p->decisions.live;
    if (!has_dual_bound(s) || (s->live->ran & ~(1 << MPC_ACTIVE_SET))) return (mpc_real)judge_iterate(p).cost;
    const mpc_real rise = s->live->ran ? s->cut->rise : 0;
    if (live->offset != live->offset) {
        const mpc_real cost = (mpc_real)judge_iterate(p).cost;
        if (MPC_ROUNDING * rise < MPC_TOL_EXACT * mpc_abs(cost)) live->offset = cost - rise;
        return cost;
    }
    return live->offset + rise;
}

/* ---- Nodes ---- */

MPC_INLINE void halt(mpc_search_live *live, mpc_status status) { live->halted = (char)(1 + status); }

/* Solves the node that is imposed, whose starts cost so much. Returns its score; infinity if it is infeasible; or NaN
 * if there is no verdict, which may have halted the search. */
static mpc_real solve_node(const mpc_problem *p, mpc_real starts)
{
    const mpc_iterate *s = &p->solver.iterate;
    mpc_search_live *live = p->decisions.live;
    const int left = live->most_iterations - live->iterations;
    if (left <= 0 || mpc_is_told_to_stop(s)) halt(live, MPC_MAX_ITER);
    if (live->patience && live->nodes >= live->patience && !live->seeks_violation) halt(live, MPC_FULL);
    if (live->halted) return MPC_REAL(NAN);

    *s->max_iter = mpc_fewer(left, NODE_ITERATIONS);
    s->cut->at = live->seeks_violation ? MPC_INFINITY : cutoff_of(p) - starts - live->offset;
    s->cut->rise = 0;
    mpc_mark_dirty(&p->solver, 0);
    const mpc_status status = mpc_optimise(&p->solver, live->is_new_start, live->seeks_violation);
    live->is_new_start = 0;
    live->iterations += mpc_more(s->live->iterations, 1);
    live->methods |= s->live->ran;
    live->nodes++;
    p->live->status = (int)status;
    if (status == MPC_SOLVED) return live->seeks_violation ? 0 : cost_of_node(p) + starts;
    if (status == MPC_INFEASIBLE) return live->seeks_violation ? violation_of(p) : MPC_INFINITY;
    if (status == MPC_MAX_ITER && s->cut->rise > s->cut->at) return live->offset + s->cut->rise + starts;
    if (status == MPC_UNBOUNDED || (status == MPC_MAX_ITER && (s->live->stopped || left <= NODE_ITERATIONS)))
        halt(live, status);
    return MPC_REAL(NAN);
}

/* The iterate's decided inputs, inside the bounds that are imposed. */
static void read_inputs(const mpc_problem *p, mpc_real *u)
{
    const mpc_decisions *d = &p->decisions;
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    const int nu = mpc_stated_inputs(p);
    for (int j = 0; j < nu; j++) {
        for (int i = j, at = d->rows[j]; i < n.N * nu && at >= 0; i += nu, at += n.rp) {
            const mpc_real value = row_value(&p->solver.iterate, at) + d->origin[j];
            u[i] = mpc_clip(mpc_is_finite(value) ? value : 0, d->bounds[i].low, d->bounds[i].high);
        }
    }
}

/* Keeps the iterate as the plan of the leaf that is imposed. */
static void keep_plan(const mpc_problem *p, mpc_real starts)
{
    const mpc_decisions *d = &p->decisions;
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    const int nu = mpc_stated_inputs(p);
    mpc_assemble_plan(p, d->plan);
    mpc_copy(n.trajectory, d->plan, d->room);
    d->live->quality = mpc_judge_plan(p, d->room, d->room + n.trajectory);
    d->live->quality.cost += (mpc_io)starts;
    read_inputs(p, d->inputs);
    if (mpc_keeps_multipliers()) mpc_read_multipliers(&p->solver.iterate, (mpc_status)p->live->status, d->multipliers);
    for (int j = 0; j < nu; j++) {
        for (int k = 0, at = d->rows[j]; k < n.N && at >= 0; k++, at += n.rp) {
            const mpc_row row = p->row[d->rows[j]];
            const mpc_bounds stated = d->stated[k * nu + j];
            if (row.reads == MPC_STATE) d->plan[(k + 1) * n.sp + row.entry] = d->inputs[k * nu + j] - d->origin[j];
            if (!mpc_keeps_multipliers()) continue; /* a decision's push is no limit's */
            if (d->multipliers[at] > 0 ? qp->upper[at] < stated.high : qp->lower[at] > stated.low)
                d->multipliers[at] = 0;
        }
    }
}

/* Solves the leaf that is imposed, and keeps its plan if that is the best yet. Returns as solve_node. */
static mpc_real try_leaf(const mpc_problem *p, mpc_real starts)
{
    mpc_search_live *live = p->decisions.live;
    const mpc_real score = starts < MPC_INFINITY ? solve_node(p, starts) : starts;
    if (!(score < live->score) || p->live->status == MPC_MAX_ITER) return score;
    keep_plan(p, starts);
    return live->score = live->seeks_violation ? score : (mpc_real)live->quality.cost;
}

/* ---- Branches ---- */

MPC_INLINE int is_open(const mpc_problem *p, int slot)
{
    return p->decisions.open[slot].first < p->decisions.open[slot].last;
}

/* The first slot whose inputs are further than this from its options; or -1. */
static int find_fractional(const mpc_problem *p, mpc_real tolerance)
{
    mpc_range nearest;
    for (int slot = 0; slot < all_slots(p); slot++)
        if (is_open(p, slot) && mpc_find_nearest(p, slot, p->decisions.relaxed, &nearest) > tolerance) return slot;
    return -1;
}

/* The first open slot next to a switch's flip, since only there can a run be too short or a start unpaid; or else the
 * first that is open at all; or -1. */
static int find_flip(const mpc_problem *p)
{
    const mpc_decisions *d = &p->decisions;
    int found = all_slots(p), first_open = -1;
    for (int slot = all_slots(p) - 1; slot >= 0; slot--)
        if (is_open(p, slot)) first_open = slot;
    for (int r = 0; r < mpc_rule_count(p); r++) {
        const mpc_rule *rule = d->rules + r;
        if (rule->kind != MPC_SWITCH || !(rule->min_on > 1 || rule->min_off > 1 || d->values[rule->first + 1] > 0))
            continue;
        mpc_range nearest;
        for (int slot = r, before = -1, was_on = d->runs[rule->input] > 0; slot < found; slot += mpc_rule_count(p)) {
            if (!d->holds[slot]) continue;
            mpc_find_nearest(p, slot, d->relaxed, &nearest);
            if (nearest.first != was_on && (before >= 0 || is_open(p, slot))) found = before >= 0 ? before : slot;
            before = is_open(p, slot) ? slot : -1;
            was_on = nearest.first;
        }
    }
    return found < all_slots(p) ? found : first_open;
}

/* Solves the node that `chosen` stands for. In: a bound on its score. Out: a better one.
 * Returns the slot to split, or -1 if it is done with. */
static int visit_node(const mpc_problem *p, mpc_real *bound)
{
    const mpc_decisions *d = &p->decisions;
    mpc_search_live *live = d->live;
    if (*bound >= cutoff_of(p)) return -1;
    const mpc_real starts = mpc_impose(p, d->chosen);
    const int is_leaf = !(starts < MPC_INFINITY) || find_fractional(p, -1) < 0;
    const mpc_real score = is_leaf ? try_leaf(p, starts) : solve_node(p, starts);
    live->has_doubts |= score != score;
    if (score > *bound) *bound = score;
    if (is_leaf || !(score < cutoff_of(p))) return -1;

    read_inputs(p, d->relaxed);
    int slot = find_fractional(p, NEARLY_ALLOWED);
    if (slot >= 0 && (live->score < MPC_INFINITY || live->has_rounded)) return slot;
    live->has_rounded = 1;
    try_leaf(p, mpc_round(p, d->relaxed));
    if (*bound >= cutoff_of(p) || live->halted) return -1;
    mpc_impose(p, d->chosen);
    return slot >= 0 ? slot : find_flip(p);
}

static void open_all_slots(const mpc_problem *p)
{
    for (int slot = 0; slot < all_slots(p); slot++) {
        p->decisions.chosen[slot].first = 0;
        p->decisions.chosen[slot].last = (mpc_index)(p->decisions.rules[slot % mpc_rule_count(p)].options - 1);
    }
}

/* Splits a slot between its two nearest options, and chooses the part with the nearer. */
static void split(const mpc_problem *p, int slot, mpc_real bound, mpc_branch *branch)
{
    mpc_range nearest, *chosen = p->decisions.chosen + slot;
    mpc_find_nearest(p, slot, p->decisions.relaxed, &nearest);
    branch->slot = slot;
    branch->bound = bound;
    branch->whole = branch->other = *chosen;
    if (nearest.first < nearest.last)
        chosen->last = nearest.first, branch->other.first = (mpc_index)(nearest.first + 1);
    else chosen->first = nearest.first, branch->other.last = (mpc_index)(nearest.first - 1);
}

MPC_INLINE int is_spent_branch(const mpc_branch *branch) { return branch->other.first > branch->other.last; }

/* Raises the search's bound, which is kept up to date for its host to show. */
static void branch_and_bound(const mpc_problem *p)
{
    const mpc_decisions *d = &p->decisions;
    mpc_search_live *live = d->live;
    mpc_real bound = live->bound, closed = MPC_INFINITY;
    for (int depth = 0, first_node = live->nodes;;) {
        const int slot = visit_node(p, &bound);
        if (slot >= 0) split(p, slot, bound, d->branches + depth++);
        else closed = mpc_min(closed, bound);
        while (slot < 0 && depth && is_spent_branch(d->branches + depth - 1)) {
            depth--;
            d->chosen[d->branches[depth].slot] = d->branches[depth].whole;
        }
        int shallowest = 0;
        while (shallowest < depth && is_spent_branch(d->branches + shallowest)) shallowest++;
        live->bound = shallowest < depth ? mpc_min(closed, d->branches[shallowest].bound) : closed;
        if (!depth || live->halted) break;
        if (live->seeks_violation && live->nodes - first_node > MOST_VIOLATION_NODES(all_slots(p))) break;
        if (slot >= 0) continue;
        mpc_branch *branch = d->branches + depth - 1;
        d->chosen[branch->slot] = branch->other;
        branch->other.first = (mpc_index)(branch->other.last + 1);
        bound = branch->bound;
    }
    open_all_slots(p);
}

/* ---- A step ---- */

/* The last step's plan, a stage on if the start is new. */
static void guess_from_last(const mpc_problem *p)
{
    const mpc_decisions *d = &p->decisions;
    const int nu = mpc_stated_inputs(p), count = mpc_dims_of(mpc_qp_of(p)).N * nu;
    for (int i = 0; i < count; i++) d->guess[i] = d->inputs[d->live->is_new_start && i + nu < count ? i + nu : i];
    d->live->is_guessed = 1;
}

static void seek_least_cost(const mpc_problem *p)
{
    const mpc_decisions *d = &p->decisions;
    const mpc_factor *f = &p->solver.iterate.factor;
    mpc_search_live *live = d->live;
    int is_decoded = 0;
    if (mpc_shape_of(&f->qp).discrete && !live->is_lenient && !mpc_is_regularised(f) && !mpc_is_ill_conditioned(f) &&
        !mpc_uses_udu(f)) {
        live->methods |= 1 << MPC_SPHERE;
        is_decoded = mpc_decode_sphere(p);
    }
    if (live->is_guessed && live->bound < MPC_INFINITY) try_leaf(p, mpc_round(p, d->guess));
    if (is_decoded && live->score < MPC_INFINITY) live->bound = live->score;
    if (live->bound >= cutoff_of(p) || live->halted) return;
    live->methods |= 1 << MPC_BRANCHING;
    branch_and_bound(p);
}

/* Where no leaf has been solved: whatever the iterate holds, with the decisions that are nearest to it. */
static void keep_any_plan(const mpc_problem *p, mpc_status status)
{
    const mpc_decisions *d = &p->decisions;
    const mpc_iterate *s = &p->solver.iterate;
    if (!d->live->nodes || status == MPC_UNBOUNDED) mpc_forget_plan(s); /* a ray is no input to apply */
    mpc_impose(p, d->chosen);
    if (!d->live->is_guessed) read_inputs(p, d->guess);
    mpc_real starts = mpc_round(p, d->guess);
    if (!(starts < MPC_INFINITY)) {
        d->live->is_lenient = 1;
        starts = mpc_round(p, d->guess);
    }
    p->live->status = (int)status;
    keep_plan(p, starts);
    if (status == MPC_MAX_ITER && d->live->quality.primal == 0) d->live->score = (mpc_real)d->live->quality.cost;
}

static mpc_status search_within_bounds(const mpc_problem *p, int recovers)
{
    mpc_search_live *live = p->decisions.live;
    if (!(mpc_impose(p, p->decisions.chosen) < MPC_INFINITY)) {
        live->is_lenient = 1;
        mpc_impose(p, p->decisions.chosen);
    }
    seek_least_cost(p);
    if (live->halted && !live->is_lenient) return (mpc_status)(live->halted - 1);
    if (live->score < MPC_INFINITY)
        return live->is_lenient ? MPC_INFEASIBLE : live->bound >= cutoff_of(p) ? MPC_SOLVED : MPC_NUMERICAL;
    if (live->has_doubts && !live->is_lenient) return MPC_NUMERICAL;
    if (!recovers || live->halted) return MPC_INFEASIBLE;
    live->seeks_violation = 1;
    live->has_rounded = 0;
    live->bound = 0;
    branch_and_bound(p);
    if (live->score == 0 && !live->is_lenient) return MPC_NUMERICAL; /* the bound that said otherwise was false */
    if (live->score < MPC_INFINITY) return MPC_INFEASIBLE;
    live->is_lenient = 1; /* the rules conflict among themselves */
    branch_and_bound(p);
    return MPC_INFEASIBLE;
}

MPC_API mpc_status mpc_search(const mpc_problem *p, int is_new_start, int recovers, int ready)
{
    const mpc_iterate *s = &p->solver.iterate;
    mpc_search_live *live = p->decisions.live;
    live->most_iterations = *s->max_iter;
    live->score = MPC_INFINITY;
    live->offset = MPC_REAL(NAN);
    live->is_busy = 1;
    live->is_new_start = (char)is_new_start;
    live->is_lenient = live->seeks_violation = live->halted = live->has_doubts = live->has_rounded = 0;
    live->nodes = 0;
    if (!live->is_proposed) {
        live->bound = -MPC_INFINITY;
        live->iterations = live->methods = live->is_guessed = 0;
        if (live->is_warm) guess_from_last(p);
    }
    mpc_keep_bounds(p, 0);
    open_all_slots(p);
    live->noise = cost_noise(p);

    const mpc_status status = ready ? search_within_bounds(p, recovers) : MPC_NUMERICAL;
    if (!(live->score < MPC_INFINITY)) keep_any_plan(p, status);
    const mpc_real room = live->score - live->bound;
    const int has_gap = status != MPC_INFEASIBLE && live->score < MPC_INFINITY;
    live->quality.gap = (mpc_io)(!has_gap ? MPC_INFINITY : room <= live->noise ? 0 : room / mpc_abs(live->score));
    s->live->iterations = live->quality.iterations = live->iterations;
    live->quality.methods = live->methods;
    live->is_warm = status != MPC_NUMERICAL;
    live->is_busy = live->is_proposed = 0;
    *s->max_iter = live->most_iterations;
    mpc_keep_bounds(p, 1);
    return status;
}
