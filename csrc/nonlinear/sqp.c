/* Sequential quadratic programming by multiple shooting. Where the linearised constraints conflict, they turn elastic:
 * soft, with a penalty that rises until they hold or cannot. Each phase returns the next, or itself if it was late. */
#include "steps.h"

#define NL_FIRST_ELASTIC MPC_REAL(1)
#define NL_ELASTIC_STEPS 10             /* at one penalty, before the constraints are tried as they stand */
#define NL_ELASTIC_ERROR MPC_REAL(1e-2) /* or until the step is this small */
#define NL_CRAWL MPC_REAL(0.05)         /* a share of a step, below which its constraints are as good as in conflict */
#define NL_WHOLE_ELASTIC MPC_REAL(30)   /* a whole step has no time to raise it, and more makes its QP dear */

/* Steps shrink by about this ratio on the curvature of the last solve. */
#define NL_STALE_RATIO MPC_REAL(0.1)

/* After a step this small, the next keeps its factor and its active set, for as long as steps shrink by this ratio. */
#define NL_CHORD_ERROR MPC_REAL(0.2)
#define NL_CHORD_RATIO MPC_REAL(0.15)

/* Along a valley with no slope, steps need not shrink. After this many in a row that gain this share of the tolerance,
 * the cost is at rest. */
#define NL_FLAT_STEPS 10
#define NL_FLAT_GAIN MPC_REAL(0.01)

/* After this many steps that are lost in the merit's rounding and are no smaller than an earlier one, the plan is as
 * good as the precision allows. */
#define NL_LOST_STEPS 2

#define NL_SWING MPC_REAL(0.5) /* the share of the last step that a swing undoes */

static int nl_go_along(mpc_planner *p, mpc_real length)
{
    VEC_FOR (i, nl_dims(p).trajectory) {
        const mpc_vec step = vec_fma(vec_all(length), vec_load(p->correction + i), vec_load(p->step + i));
        vec_store(p->trial.plan + i, vec_fma(vec_all(length), step, vec_load(p->now.plan + i)));
    }
    return nl_evaluate(p, &p->trial, NL_VALUES, 0);
}

static int nl_go_for_chord(mpc_planner *p, mpc_real length)
{
    mpc_copy(nl_dims(p).trajectory, p->now.plan, p->trial.plan);
    mpc_axpy(nl_dims(p).trajectory, length, p->step, p->trial.plan);
    return nl_evaluate(p, &p->trial, NL_SHEAR, 0);
}

/* Whether steps that shrink by a steady ratio have no further than the tolerance to go after this one. */
static int nl_comes_to_rest(const mpc_planner *p, mpc_real ratio)
{
    const mpc_real rate =
        ratio > 0 ? mpc_clip(ratio, p->exact ? MPC_REAL(0.002) : MPC_REAL(0.02), MPC_REAL(0.95)) : MPC_REAL(0.5);
    return p->error * rate <= (1 - rate) * p->tol;
}

static nl_phase nl_end(mpc_planner *p, mpc_status status)
{
    p->sqp.status = status;
    return NL_ENDED;
}

/* Ends an elastic spell that has come to rest, or has gone on for long. */
static nl_phase nl_review_spell(mpc_planner *p)
{
    nl_sqp_state *s = &p->sqp;
    if (p->error > NL_ELASTIC_ERROR && s->elastic++ < NL_ELASTIC_STEPS) return NL_LINEARISE;
    if (s->penalty == NL_TOP_PENALTY && p->error <= NL_ELASTIC_ERROR && nl_row_error(p, NULL) > 1)
        return nl_end(p, MPC_INFEASIBLE);
    s->elastic = 0;
    s->length = 1;
    nl_relax(p, 0);
    return NL_LINEARISE;
}

/* After this share of a step has been taken, or none. */
static nl_phase nl_review_step(mpc_planner *p, mpc_real length)
{
    nl_sqp_state *s = &p->sqp;
    const int is_noisier =
        length == 0 && nl_is_hosted() && !p->fault.stopped && nl_measure_noise(p, p->iterations % nl_dims(p).N);
    s->length = length;
    if (p->fault.stopped) return nl_end(p, MPC_NUMERICAL);
    if (s->at_rest && (length == 1 || nl_comes_to_rest(p, 0)) && nl_is_feasible(p)) return nl_end(p, MPC_SOLVED);
    if (length == 0 && (s->chord || s->ahead || is_noisier)) { /* which says nothing of fresh derivatives */
        s->length = MPC_REAL(0.5);
        return NL_LINEARISE;
    }
    if (!nl_adapt_damping(p, length)) return nl_end(p, nl_stall(p));
    if (length == 0) p->trust = s->ratio = 0;
    if (s->steps == 1 && p->trust > 0) s->ratio = NL_STALE_RATIO;
    return s->elastic ? nl_review_spell(p) : NL_LINEARISE;
}

/* Moves z_0 from its forecast to the state. */
static void nl_catch_up(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_copy(n.z, p->problem->start, p->now.plan);
    mpc_zero(n.z, p->step);
    p->now.evaluated = 0;
}

/* Where there is no step. A whole one then has a plan that is of no use. */
static nl_phase nl_fail(mpc_planner *p, mpc_status status)
{
    nl_sqp_state *s = &p->sqp;
    const int is_last = s->whole && (s->elastic || s->phase != NL_SOLVE);
    if (is_last ? status == MPC_INFEASIBLE : s->ahead && !s->whole) nl_catch_up(p);
    if (is_last) return nl_end(p, status == MPC_INFEASIBLE ? status : MPC_NUMERICAL);
    if (s->chord || (s->ahead && !s->whole)) return NL_LINEARISE;
    if (!s->elastic && s->phase != NL_RELAX) return NL_RELAX;
    if (status == MPC_INFEASIBLE) return nl_end(p, status); /* the inputs' own constraints conflict */
    return nl_review_step(p, 0);
}

static nl_phase nl_begin_iteration(mpc_planner *p)
{
    nl_sqp_state *s = &p->sqp;
    s->chord = s->next_chord;
    s->next_chord = s->at_rest = s->forgiven = 0;
    if (s->steps) s->ahead = 0;
    if (s->whole) p->trust = 0;
    if (!s->chord && !nl_linearise(p, nl_wants_curvature(p, s->ratio) ? NL_HESSIANS : NL_JACOBIANS))
        return nl_end(p, MPC_NUMERICAL);
    if (!s->steps++ && nl_is_economic(p) && !p->warm) { /* its first steps would otherwise go from bound to bound */
        p->damping = 1;
        p->leeway = mpc_min(p->leeway, 1);
    }
    p->iterations++;
    if (!s->elastic && s->length < NL_CRAWL && nl_row_error(p, NULL) > 1) return NL_RELAX;
    if (!nl_has_curvature() || !s->chord) return NL_FACTORISE;
    nl_pose_step(p, 1);
    return NL_SOLVE;
}

/* Starts an elastic spell, firmer than the last. A whole step keeps its factor. */
static nl_phase nl_turn_elastic(mpc_planner *p)
{
    nl_sqp_state *s = &p->sqp;
    if (s->whole) {
        mpc_refresh_constraints(&p->problem->solver, MPC_EXACT_ROW_SCALE);
        nl_read_firmness(p);
    } else if (!nl_measure_firmness(p)) {
        return nl_was_late(p) ? NL_RELAX : nl_fail(p, MPC_NUMERICAL);
    }
    s->penalty = s->whole ? NL_WHOLE_ELASTIC : mpc_clip(10 * s->penalty, NL_FIRST_ELASTIC, NL_TOP_PENALTY);
    s->elastic = 1;
    s->forgiven = 0;
    nl_relax(p, s->penalty);
    if (!s->whole) return NL_FACTORISE;
    nl_pose_step(p, 0);
    return NL_SOLVE;
}

static nl_phase nl_find_factor(mpc_planner *p)
{
    const mpc_real trust = p->trust, bend = p->bend;
    const int stiffens = p->stiffens;
    if (nl_factorise(p)) {
        nl_pose_step(p, 0);
        return NL_SOLVE;
    }
    if (!nl_was_late(p)) return nl_fail(p, MPC_NUMERICAL);
    p->trust = trust;
    p->bend = bend;
    p->stiffens = stiffens;
    return NL_FACTORISE;
}

static nl_phase nl_take_whole_step(mpc_planner *p)
{
    const int solved = nl_comes_to_rest(p, 0) && nl_is_feasible(p);
    mpc_axpy(nl_dims(p).trajectory, 1, p->step, p->now.plan);
    nl_catch_up(p);
    return nl_end(p, solved ? MPC_SOLVED : MPC_MAX_ITER);
}

/* Whether steps have ceased to gain, though they are not small. */
static int nl_has_settled(mpc_planner *p, mpc_real size)
{
    nl_sqp_state *s = &p->sqp;
    const int is_least = p->error < s->least;
    s->least = mpc_min(s->least, p->error);
    s->flat = nl_is_economic(p) && p->error * p->error < NL_FLAT_GAIN * p->tol ? s->flat + 1 : 0;
    if (!is_least)
        s->lost = size * (1 + p->damping) <= nl_merit_rounding(p, nl_stated_cost(p, &p->now)) ? s->lost + 1 : 0;
    return !s->elastic && (s->flat > NL_FLAT_STEPS || s->lost >= NL_LOST_STEPS);
}

/* Without all of the curvature, whole steps can swing to and fro, and each may yet lower the merit as its prices then
 * stand. A step that undoes a share r of the last is cut to 1 / (1 + r), which ends the swing. */
static mpc_real nl_share_to_take(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_real *last = p->last_step, along = 0, square = 0;
    const int is_newtons = p->exact && p->trust == 1, has_last = p->sqp.has_last;
    p->sqp.has_last = !is_newtons;
    if (is_newtons) return 1;
    for (int at = n.z; at < n.N * n.sp; at += n.sp) {
        for (int j = 0; j < n.u; j++, last++) {
            const mpc_real weighted = nl_factor(p)->input_scale[j] * *last;
            along += weighted * p->step[at + j];
            square += weighted * *last;
            *last = p->step[at + j];
        }
    }
    const int swings = has_last && p->sqp.length == 1 && along < -NL_SWING * square;
    return swings ? mpc_max(square / (square - along), MPC_REAL(0.5)) : 1;
}

static nl_phase nl_find_step(mpc_planner *p)
{
    nl_sqp_state *s = &p->sqp;
    const mpc_dims n = nl_dims(p);
    for (int i = 0; i < n.z && s->ahead; i++) nl_qp(p)->start[i] = p->problem->start[i] - p->now.plan[i];
    const mpc_status status = nl_solve_subproblem(p, p->step);
    s->is_partial = status == MPC_TIME_LIMIT;
    if (s->is_partial) return NL_SOLVE;
    if (status == MPC_INFEASIBLE && s->whole == s->ahead && !s->forgiven++ && nl_pose_forgiven(p)) return NL_SOLVE;
    if (status != MPC_SOLVED) return nl_fail(p, status);

    const mpc_real size = nl_read_step(p, nl_has_curvature() && s->chord);
    s->ratio = nl_measure_step(p, size);
    if (s->whole) return nl_take_whole_step(p);
    if (((s->chord && nl_comes_to_rest(p, 0)) || nl_has_settled(p, size)) && nl_is_feasible(p))
        return nl_end(p, MPC_SOLVED);
    s->at_rest = !s->ahead && nl_comes_to_rest(p, s->length == 1 ? s->ratio : 0);
    s->longest = nl_share_to_take(p);
    s->next_chord = nl_has_curvature() && s->longest == 1 && p->exact && p->trust > 0 && p->bend == 0 && !s->at_rest &&
                    !s->elastic && p->damping == 0 && p->error < NL_CHORD_ERROR &&
                    (s->ratio < NL_CHORD_RATIO || !s->chord) && p->iterations < p->options.max_iter;
    s->descent = nl_price_step(p);
    if (s->ahead) { /* the step has only to be no worse than the last plan, from this state */
        s->descent = 0;
        nl_catch_up(p);
        if (!nl_evaluate(p, &p->now, NL_VALUES, 0)) return nl_end(p, MPC_NUMERICAL);
    }
    mpc_zero(n.trajectory, p->correction);
    return NL_TRY;
}

static nl_phase nl_try_whole_step(mpc_planner *p)
{
    nl_sqp_state *s = &p->sqp;
    if (nl_search(p, s->next_chord ? nl_go_for_chord : nl_go_along, s->descent, s->longest, s->longest) > 0)
        return nl_review_step(p, s->longest);
    if (nl_was_late(p)) return NL_TRY;
    s->next_chord = 0;
    if (p->fault.stopped || s->chord || s->ahead) return nl_review_step(p, 0);
    if (!p->trial.evaluated || s->longest < 1) return NL_SEARCH;
    nl_pose_correction(p);
    return NL_CORRECT;
}

static nl_phase nl_correct(mpc_planner *p)
{
    const mpc_status status = nl_solve_subproblem(p, p->correction);
    if (status == MPC_SOLVED) mpc_axpy(nl_dims(p).trajectory, -1, p->step, p->correction);
    else mpc_zero(nl_dims(p).trajectory, p->correction);
    return status == MPC_TIME_LIMIT ? NL_CORRECT : NL_SEARCH;
}

static nl_phase nl_search_along(mpc_planner *p)
{
    const mpc_real length = nl_search(p, nl_go_along, p->sqp.descent, p->sqp.longest, NL_SHORTEST);
    return length == 0 && nl_was_late(p) ? NL_SEARCH : nl_review_step(p, length);
}

MPC_API void nl_start_sqp(mpc_planner *p, int ahead)
{
    const nl_sqp_state fresh = {.phase = NL_LINEARISE,
                                .length = 1,
                                .least = MPC_INFINITY,
                                .ahead = (char)ahead,
                                .whole = ahead && p->options.max_iter == 1};
    p->sqp = fresh;
    nl_relax(p, 0);
}

MPC_API mpc_status nl_sqp(mpc_planner *p, nl_phase until)
{
    nl_sqp_state *s = &p->sqp;
    while (s->phase != NL_ENDED) {
        if (s->phase == NL_LINEARISE && p->iterations >= p->options.max_iter) return MPC_MAX_ITER;
        if (s->phase == until) return MPC_TIME_LIMIT;
        /* A QP asks for itself, once it has its unconstrained optimum. */
        if (s->phase == NL_LINEARISE ? mpc_is_told_to_stop(nl_iterate(p)) : nl_iterate(p)->live->stopped)
            return MPC_TIME_LIMIT;
        switch (s->phase) {
        case NL_LINEARISE: s->phase = nl_begin_iteration(p); break;
        case NL_RELAX: s->phase = nl_turn_elastic(p); break;
        case NL_FACTORISE: s->phase = nl_find_factor(p); break;
        case NL_SOLVE: s->phase = nl_find_step(p); break;
        case NL_TRY: s->phase = nl_try_whole_step(p); break;
        case NL_CORRECT: s->phase = nl_correct(p); break;
        default: s->phase = nl_search_along(p);
        }
    }
    return s->status;
}
