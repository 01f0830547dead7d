/* One merit function and one line search for all methods. The merit is the cost, plus a price on each defect and on
 * each enforced row's violation, plus Powell, Hestenes and Rockafellar's penalty on each row that has some give. */
#include "steps.h"

#define NL_ENOUGH MPC_REAL(0.1)       /* of the expected decrease */
#define NL_PRICE MPC_REAL(1.5)        /* of an error in the merit, over its multiplier */
#define NL_LEEWAY_LEFT MPC_REAL(0.75) /* after each use, so that all of them add up to a bound */

MPC_API mpc_real nl_row_merit(const mpc_planner *p, const mpc_real *y, const mpc_real *dy)
{
    const mpc_dims n = nl_dims(p);
    const mpc_qp *qp = nl_qp(p);
    const int gives = mpc_is_soft(qp) || nl_shoots(p);
    mpc_vec merit = vec_all(0);
    for (int at = 0; at < n.all_rows; at += n.rp) {
        VEC_FOR (row, n.rp) {
            const int i = at + row;
            const mpc_vec give = vec_load(nl_give(p) + i);
            mpc_vec value = dy ? vec_add(vec_load(y + i), vec_load(dy + i)) : vec_load(y + i),
                    price = vec_load(p->row_price + row);
            if (nl_shoots(p)) value = vec_fma(give, vec_load(p->estimate + i), value);
            const mpc_vec above = vec_sub(value, vec_load(qp->upper + i)),
                          below = vec_sub(vec_load(qp->lower + i), value);
            const mpc_vec excess = vec_first(n.rows - row, vec_max(vec_max(above, below), vec_all(0)));
            if (gives) {
                const mpc_vec rising = vec_div(excess, vec_max(vec_add(give, give), vec_all(MPC_SMALLEST)));
                price = vec_if_above(give, vec_all(0),
                                     mpc_is_priced(qp) ? vec_add(rising, vec_load(qp->price + i)) : rising, price);
            }
            merit = vec_fma(price, excess, merit);
        }
    }
    return vec_sum(merit) + (mpc_has_cones(nl_iterate(p)) ? nl_cone_merit(p, y, dy) : 0);
}

MPC_API mpc_real nl_defect_merit(const mpc_planner *p, const mpc_real *defect)
{
    const mpc_dims n = nl_dims(p);
    mpc_vec merit = vec_all(0);
    for (int at = n.sp; at < n.trajectory; at += n.sp)
        VEC_FOR (i, n.zp) merit = vec_fma(vec_load(p->defect_price + i), vec_abs(vec_load(defect + at + i)), merit);
    return vec_sum(merit);
}

static mpc_real nl_merit(const mpc_planner *p, const nl_point *point)
{
    return point->cost + nl_row_merit(p, point->y, NULL) + nl_defect_merit(p, point->defect);
}

/* A price follows the largest multiplier of its kind: up at once, and down by halves. Those of values that neither
 * `move` nor `miss` do not count: a state that is out of reach at a kink may have a huge one. */
static void nl_follow(int size, mpc_real *prices, const mpc_real *multipliers, const mpc_real *move,
                      const mpc_real *miss, int count, int stride)
{
    VEC_FOR (i, size) {
        mpc_vec largest = vec_all(0);
        for (int at = i; at < count * stride; at += stride) {
            const mpc_vec moves = vec_max(vec_abs(vec_load(move + at)), vec_abs(vec_load(miss + at)));
            largest =
                vec_max(largest, vec_if_above(moves, vec_all(0), vec_abs(vec_load(multipliers + at)), vec_all(0)));
        }
        largest = vec_first(size - i, vec_mul(vec_all(NL_PRICE), largest));
        vec_store(prices + i,
                  vec_max(largest, vec_mul(vec_add(vec_load(prices + i), largest), vec_all(MPC_REAL(0.5)))));
    }
}

/* A step can promise all of a linear cost's gain with no multipliers at all, as by a duration of zero. So defects that
 * add up to a state's whole travel cost as much as is at stake. */
static void nl_insure_defects(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    for (int i = 0; i < n.x; i++) {
        mpc_real travel = 0;
        for (int at = i; at < n.trajectory; at += n.sp) {
            const mpc_real from = p->now.plan[at] - p->now.plan[i];
            travel = mpc_max(travel, mpc_max(mpc_abs(from), mpc_abs(from + p->step[at])));
        }
        if (travel > 0) p->defect_price[i] = mpc_max(p->defect_price[i], p->stake * (mpc_real)n.N / travel);
    }
}

MPC_API mpc_real nl_price_step(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    nl_follow(n.x, p->defect_price, p->costate + n.sp, p->step + n.sp, p->now.defect + n.sp, n.N, n.sp);
    nl_follow(n.rows, p->row_price, p->lambda, p->lambda, p->lambda, n.N, n.rp);
    if (nl_is_economic(p) && p->error > NL_NEAR) nl_insure_defects(p);
    const int all_hold = !mpc_is_soft(nl_qp(p)) && !p->sqp.forgiven;
    return nl_row_merit(p, p->now.y, NULL) - (all_hold ? 0 : nl_row_merit(p, p->now.y, p->dy)) +
           nl_defect_merit(p, p->now.defect) - mpc_dot(n.trajectory, p->now.gradient, p->step);
}

MPC_API mpc_real nl_merit_rounding(const mpc_planner *p, mpc_real merit)
{
    const mpc_dims n = nl_dims(p);
    const mpc_vec least = vec_all(nl_blur(p) / (MPC_EPSILON + nl_blur(p))); /* noise does not shrink with the values */
    mpc_vec sum = vec_all(0);
    for (int at = 0; at < n.trajectory; at += n.sp) {
        VEC_FOR (i, n.sp) {
            const mpc_vec pull = vec_add(vec_abs(vec_load(p->slope + at + i)), vec_load(p->defect_price + i));
            sum = vec_fma(pull, vec_max(vec_abs(vec_load(p->now.plan + at + i)), least), sum);
        }
    }
    return (2 * MPC_EPSILON + nl_blur(p)) * (vec_sum(sum) + 8 * mpc_abs(merit));
}

MPC_API mpc_real nl_search(mpc_planner *p, nl_mover move, mpc_real descent, mpc_real longest, mpc_real shortest)
{
    const mpc_real merit = nl_merit(p, &p->now), rounding = nl_merit_rounding(p, merit);
    p->fault.function = -1;
    for (mpc_real length = longest; length >= shortest && !p->fault.stopped && !nl_is_late(p);) {
        const mpc_real actual = move(p, length) ? merit - nl_merit(p, &p->trial) : -MPC_INFINITY;
        const mpc_real expected = descent * length * (1 - length / 2);
        const int gains = actual + rounding >= NL_ENOUGH * mpc_max(expected, 0);
        if (gains || (length == 1 && -actual < p->leeway * mpc_abs(p->now.cost))) {
            if (!gains) p->leeway *= NL_LEEWAY_LEFT;
            nl_accept(p);
            return length;
        }
        if (!(descent > 0)) break;
        /* The least of the parabola through what is known, within reason. */
        const mpc_real share = descent * length / (2 * (descent * length - actual));
        length *= mpc_clip(share, MPC_REAL(0.25), MPC_REAL(0.6));
    }
    return 0;
}
