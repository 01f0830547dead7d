/* The interior-point method's work on the two sides of each interval. With sign = 1 at an upper bound and -1 at a
 * lower,
 *
 *     t + sign (y - bound) - e = 0,    t z = mu,
 *
 * where e is zero on a hard side, and softness z on a soft one. On one with a price, e nu = mu for nu = price + e /
 * softness - z. Newton's equations leave dz = (z sign dy + ...) / (t + z give), for each side alone. */
#include "../stages/cones.h"
#include "interior.h"

#if defined(__GNUC__) && (defined(MPC_AVX2) || defined(MPC_NEON))
#define MPC_EACH_SIDE _Pragma("GCC unroll 2")
#else
#define MPC_EACH_SIDE MPC_ROLLED
#endif

/* Whether each pass of a step has its own copy of the loop. */
#if defined(MPC_SELDOM_CROWDED) || defined(MPC_SMALL)
#define HAS_COPIES 0
#else
#define HAS_COPIES 1
#endif

/* A register of sides. */
typedef struct {
    int at;     /* in t and z */
    mpc_vec on; /* 1, or 0 in a lane that takes no part */
    mpc_vec t, z, row_scale, softness;
    mpc_vec room;                 /* sign (bound - y) */
    mpc_vec residual;             /* of the first equation */
    mpc_vec give;                 /* de / dz, with the least give */
    mpc_vec inverse;              /* 1 / (t + z give) */
    mpc_vec priced;               /* like `on`. The rest are for such lanes */
    mpc_vec e, nu, weight, share; /* 1 / softness, and 1 / (nu + weight e) */
    mpc_vec surplus;              /* the residual of nu's equation */
} barrier_side;

typedef struct {
    mpc_vec t, z, e, nu;
} side_change;

/* What a step is to add to t z and to e nu, besides undoing them. */
typedef struct {
    mpc_vec tz, e_nu;
} side_aim;

/* The sums of one pass. */
typedef struct {
    mpc_vec gap, pairs, cross, error, primal, dual;
} side_sums;

MPC_INLINE mpc_real sign_of(int upper) { return upper ? 1 : -1; }

/* Row i of the stage that starts at entry `at`. */
MPC_INLINE mpc_vec room_of(const mpc_iterate *s, int at, int i, int upper)
{
    const mpc_vec y = vec_load(s->factor.y_free + at + i);
    if (upper) return vec_sub(vec_load(mpc_stages(s)->upper + mpc_bound_at(at, i)), y);
    return vec_sub(y, vec_load(mpc_stages(s)->lower + mpc_bound_at(at, i)));
}

MPC_INLINE barrier_side load_side(const mpc_interior *m, const mpc_iterate *s, const mpc_barrier *b, int at, int i,
                                  int upper, int has_prices)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_vec zero = vec_all(0);
    barrier_side x = {.at = upper * mpc_sizes(s).all_rows + at + i};
    x.t = vec_load(m->t + x.at);
    x.z = vec_load(m->z + x.at);
    x.on = MPC_BATCHES ? vec_is_above(x.z, zero) : vec_all(1);
    x.row_scale = vec_load(s->factor.row_scale + at + i);
    x.room = room_of(s, at, i, upper);
    x.softness = mpc_is_elastic(b) ? vec_load(m->elasticity + mpc_kind_at(mpc_sizes(s), at) + i)
                 : mpc_is_soft(qp) ? vec_load(qp->softness + at + i)
                                   : zero;
    x.give = x.softness;
    mpc_vec e = vec_mul(x.softness, x.z);
    if (has_prices) {
        x.e = vec_load(m->e + x.at);
        x.nu = vec_load(m->nu + x.at);
        x.priced = vec_is_above(x.e, zero);
        x.weight = vec_if_above(x.e, zero, vec_div(vec_all(1), x.softness), zero);
        x.share = vec_div(vec_all(1), vec_fma(x.weight, x.e, x.nu));
        x.surplus = vec_sub(vec_sub(vec_fma(x.weight, x.e, vec_load(qp->price + at + i)), x.z), x.nu);
        x.give = vec_if_above(x.e, zero, vec_mul(x.e, x.share), x.softness);
        e = vec_if_above(x.e, zero, x.e, e);
    }
    x.residual = vec_sub(vec_sub(x.t, x.room), e);
    if (MPC_BATCHES) x.residual = vec_if_above(x.z, zero, x.residual, zero);
    x.give = vec_fma(vec_mul(x.row_scale, vec_all(b->least_give)), x.row_scale, x.give);
    x.inverse = vec_div(vec_all(1), vec_fma(x.z, x.give, x.t));
    return x;
}

/* For a change `outward` = sign dy, in a step that removes the share eta of the residual. */
MPC_INLINE side_change change_side(const barrier_side *x, mpc_vec outward, mpc_real eta, side_aim aim, int has_prices)
{
    side_change d;
    mpc_vec push = vec_fma(vec_all(eta), x->residual, vec_mul(x->on, outward)), lack = vec_all(0), surplus = lack;
    if (has_prices) {
        lack = vec_sub(aim.e_nu, vec_mul(x->e, x->nu));
        surplus = vec_mul(vec_mul(vec_all(eta), x->priced), x->surplus);
        push = vec_sub(push, vec_mul(vec_sub(lack, vec_mul(x->e, surplus)), x->share));
    }
    d.z = vec_mul(x->inverse, vec_fma(x->z, vec_sub(push, x->t), aim.tz));
    d.t = vec_mul(x->inverse, vec_sub(vec_mul(x->give, aim.tz), vec_mul(x->t, vec_fma(x->z, x->give, push))));
    surplus = vec_sub(surplus, d.z);
    d.e = has_prices ? vec_mul(x->share, vec_sub(lack, vec_mul(x->e, surplus))) : lack;
    d.nu = has_prices ? vec_mul(vec_mul(x->priced, x->share), vec_fma(x->weight, lack, vec_mul(x->nu, surplus))) : lack;
    return d;
}

/* Cuts *length so that value + length change stays positive. */
MPC_INLINE void keep_positive(mpc_vec value, mpc_vec change, mpc_real *length)
{
    const mpc_vec zero = vec_all(0);
    if (!vec_any_above(zero, vec_fma(vec_all(*length), change, value))) return;
    *length = mpc_min(*length, -vec_largest(vec_if_above(zero, change, vec_div(value, change), vec_all(-*length))));
}

/* Where a product falls below the least, whichever of the pair has fallen more makes up for that. */
MPC_INLINE void advance_pair(const mpc_barrier *b, mpc_vec on, mpc_vec t, mpc_vec z, mpc_vec dt, mpc_vec dz,
                             mpc_real *t_out, mpc_real *z_out)
{
    const mpc_vec least = vec_mul(on, vec_all(b->least_product)), kept = vec_all(MPC_REAL(0.1));
    mpc_vec next_t = vec_fma(vec_all(b->length), dt, t), next_z = vec_fma(vec_all(b->length), dz, z);
    const mpc_vec product = vec_mul(vec_max(next_t, vec_all(0)), next_z);
    if (vec_any_above(least, product)) {
        const mpc_vec t_share = vec_mul(dt, z), z_share = vec_mul(dz, t);
        const mpc_vec held =
            vec_if_above(t_share, z_share, vec_max(next_t, vec_mul(kept, t)), vec_max(next_z, vec_mul(kept, z)));
        const mpc_vec raised = vec_div(least, held);
        next_t = vec_if_above(least, product, vec_if_above(t_share, z_share, held, raised), next_t);
        next_z = vec_if_above(least, product, vec_if_above(t_share, z_share, raised, held), next_z);
    }
    vec_store(t_out, next_t);
    vec_store(z_out, next_z);
}

MPC_INLINE void test_ratios(const barrier_side *x, side_change d, int has_prices, mpc_real *length)
{
    keep_positive(x->t, d.t, length);
    keep_positive(x->z, d.z, length);
    if (!has_prices) return;
    keep_positive(x->e, d.e, length);
    keep_positive(x->nu, d.nu, length);
}

/* How far a pair is from complementary, or the side from its equation, beyond the rounding of the row's value y. */
MPC_INLINE mpc_vec side_error(const barrier_side *x, const mpc_barrier *b, mpc_vec y, int has_prices)
{
    const mpc_vec unit = vec_mul(vec_mul(x->row_scale, vec_all(b->give)), x->row_scale);
    const mpc_vec rounding = vec_mul(vec_all(MPC_ROUNDING / 4), vec_add(vec_abs(y), x->t));
    mpc_vec error = vec_min(vec_sub(x->t, rounding), mpc_pull(b, x->z, x->row_scale));
    if (has_prices) error = vec_max(error, vec_min(vec_sub(x->e, rounding), vec_mul(x->nu, unit)));
    error = vec_max(error, vec_mul(vec_all(MPC_RESIDUAL_WEIGHT), vec_sub(vec_abs(x->residual), rounding)));
    return vec_if_above(x->z, vec_all(0), vec_div(error, x->row_scale), vec_all(0));
}

/* Of one side that has its t and z: puts e and nu on the central path too, which may take a smaller z. */
static MPC_RARE void place_price(const mpc_interior *m, const mpc_iterate *s, const mpc_barrier *b, int at, int row,
                                 mpc_real violation)
{
    const mpc_real mu = b->primal * b->dual / b->give, least = b->primal * s->factor.row_scale[row];
    const mpc_real price = mpc_stages(s)->price[row], weight = 1 / mpc_stages(s)->softness[row];
    mpc_real e = violation + least, z = price + weight * e - mu / e;
    if (m->z[at] < price || !(violation > 0) || z < price / 2) {
        const mpc_real rest = mpc_max(price - m->z[at], mpc_min(price / 2, mu / least));
        z = mpc_min(m->z[at], price - rest + MPC_EPSILON * price);
        e = 2 * mu / (rest + mpc_sqrt(rest * rest + 4 * weight * mu));
    }
    m->e[at] = e;
    m->nu[at] = mu / e;
    m->z[at] = z;
    m->t[at] = mu / z;
}

/* Puts a register of sides on the central path, near this guess at their slacks and multipliers, and inside it by the
 * barrier's primal and dual errors. `room` goes with that guess. */
MPC_HELPER void place_sides(const mpc_interior *m, const mpc_iterate *s, const mpc_barrier *b, int at, int row,
                            mpc_vec on, mpc_vec t, mpc_vec z, mpc_vec room)
{
    const mpc_vec zero = vec_all(0), one = vec_all(1), row_scale = vec_load(s->factor.row_scale + row);
    const mpc_vec t_unit = vec_mul(row_scale, vec_all(b->primal)),
                  z_unit = vec_div(vec_all(b->dual / b->give), row_scale);
    const mpc_vec lead = vec_sub(vec_div(t, t_unit), vec_div(z, z_unit)), larger = vec_add(vec_abs(lead), one);
    const mpc_vec share = vec_if_above(lead, zero, larger, vec_div(one, larger));
    vec_store(m->t + at, vec_if_above(on, zero, vec_mul(t_unit, share), one));
    vec_store(m->z + at, vec_if_above(on, zero, vec_div(z_unit, share), zero));
    if (!mpc_counts_prices(s, b)) return;
    vec_store(m->e + at, zero);
    vec_store(m->nu + at, one);
    for (int lanes = vec_any_above(vec_mul(on, vec_load(mpc_stages(s)->price + row)), zero); lanes;) {
        const int lane = vec_take_lane(&lanes);
        place_price(m, s, b, at + lane, row + lane, -vec_lane(room, lane));
    }
}

/* Decides which sides take part. One with no multiplier to go by is drawn to the middle of its bounds, or as far inside
 * as it is out. */
MPC_INLINE void guess_sides(const mpc_interior *m, const mpc_iterate *s, const mpc_barrier *b, int at, int i, int upper)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_vec zero = vec_all(0), row_scale = vec_load(s->factor.row_scale + at + i),
                  room = room_of(s, at, i, upper);
    mpc_vec on = vec_if_above(row_scale, zero, vec_is_above(vec_mul(row_scale, vec_all(b->farthest)), room), zero);
    if (mpc_is_elastic(b) && mpc_is_soft(qp)) on = vec_if_above(vec_load(qp->softness + at + i), zero, zero, on);
    const mpc_vec middle = vec_mul(vec_add(room, room_of(s, at, i, !upper)), vec_all(MPC_REAL(0.5)));
    const mpc_vec inside = vec_mul(row_scale, vec_all(b->scale));
    const mpc_vec z =
        s->live->warm ? vec_max(vec_mul(vec_load(s->lambda + at + i), vec_all(sign_of(upper))), zero) : zero;
    const mpc_vec t = vec_if_above(z, zero, zero, vec_max(vec_min(vec_abs(room), middle), inside));
    place_sides(m, s, b, upper * mpc_sizes(s).all_rows + at + i, at + i, on, t, z, vec_sub(zero, inside));
}

/* The multiplier of a side that has not come to its bound is zero, and that of one past it is what it pays. */
MPC_INLINE mpc_vec final_multiplier(const mpc_iterate *s, const mpc_barrier *b, const barrier_side *x, int row,
                                    int has_prices)
{
    const mpc_vec unit = vec_mul(vec_mul(x->row_scale, vec_all(b->give)), x->row_scale);
    const mpc_vec z =
        vec_if_above(vec_min(x->t, x->room), vec_max(mpc_pull(b, x->z, x->row_scale), vec_all(0)), vec_all(0), x->z);
    if (!has_prices) return z;
    const mpc_vec paid = vec_fma(x->weight, x->e, vec_load(mpc_stages(s)->price + row));
    return vec_if_above(x->e, vec_mul(x->nu, unit), paid, z);
}

/* Returns the side's share of what the pass leaves on the row. */
MPC_INLINE mpc_vec visit_side(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b, mpc_pass_kind pass, int at,
                              int i, int upper, int has_prices, side_sums *sums)
{
    const int row = at + i;
    const mpc_vec zero = vec_all(0), sign = vec_all(sign_of(upper));
    const barrier_side x = load_side(m, s, b, at, i, upper, has_prices);
    side_aim aim = {.tz = zero, .e_nu = zero};
    if (pass == MPC_PASS_REPORT) return b->certifies ? x.z : final_multiplier(s, b, &x, row, has_prices);

    const mpc_vec outward = pass == MPC_PASS_MEASURE ? zero : vec_mul(sign, vec_load(s->lambda + row));
    side_change d = change_side(&x, outward, 1, aim, has_prices);
    if (pass == MPC_PASS_MEASURE) {
        sums->gap = vec_fma(x.t, x.z, has_prices ? vec_fma(x.e, x.nu, sums->gap) : sums->gap);
        sums->cross = vec_fma(x.z, x.residual, sums->cross);
        sums->pairs = vec_add(sums->pairs, has_prices ? vec_add(x.on, x.priced) : x.on);
        sums->error = vec_max(sums->error, side_error(&x, b, vec_load(s->factor.y_free + row), has_prices));
        sums->dual = vec_max(sums->dual, vec_mul(x.z, x.row_scale));
        return vec_add(x.z, d.z);
    }
    if (pass == MPC_PASS_PROBE || pass == MPC_PASS_PLACE) {
        const int stays = !MPC_IS_SINGLE && pass == MPC_PASS_PLACE && b->length == 0;
        mpc_vec t = stays ? x.t : vec_add(x.t, d.t), z = stays ? x.z : vec_add(x.z, d.z);
        if (pass == MPC_PASS_PLACE)
            place_sides(m, s, b, x.at, row, x.on, t, z, stays ? x.room : vec_sub(x.room, outward));
        if (has_prices) t = vec_min(t, vec_add(x.e, d.e));
        if (has_prices) z = vec_min(z, vec_add(x.nu, d.nu));
        sums->primal = vec_max(sums->primal, vec_if_above(x.z, zero, vec_div(vec_sub(zero, t), x.row_scale), zero));
        sums->dual = vec_max(sums->dual, vec_mul(vec_sub(zero, z), x.row_scale));
        return zero;
    }

    if (pass == MPC_PASS_PREDICT) {
        sums->cross = vec_fma(d.t, d.z, has_prices ? vec_fma(d.e, d.nu, sums->cross) : sums->cross);
    } else {
        aim.tz = vec_sub(vec_mul(x.on, vec_all(b->aim)), vec_mul(vec_mul(vec_all(b->second), d.t), d.z));
        if (has_prices)
            aim.e_nu = vec_sub(vec_mul(x.priced, vec_all(b->aim)), vec_mul(vec_mul(vec_all(b->second), d.e), d.nu));
    }
    if (pass == MPC_PASS_CORRECT) { /* the step less eta times the predictor */
        const mpc_vec left = vec_all(b->eta - 1);
        mpc_vec push = vec_fma(vec_mul(left, x.t), x.z, aim.tz);
        if (has_prices)
            push = vec_sub(push, vec_mul(vec_mul(x.z, x.share), vec_fma(vec_mul(left, x.e), x.nu, aim.e_nu)));
        return vec_mul(push, x.inverse);
    }
    if (pass != MPC_PASS_PREDICT) d = change_side(&x, vec_mul(sign, vec_load(s->y + row)), b->eta, aim, has_prices);
    if (pass != MPC_PASS_ADVANCE) test_ratios(&x, d, has_prices, &b->length);
    if (pass != MPC_PASS_ADVANCE) return zero;

    advance_pair(b, x.on, x.t, x.z, d.t, d.z, m->t + x.at, m->z + x.at);
    if (has_prices) advance_pair(b, x.priced, x.e, x.nu, d.e, d.nu, m->e + x.at, m->nu + x.at);
    return zero;
}

MPC_INLINE int takes_part(const mpc_interior *m, const mpc_iterate *s, int row, int upper)
{
    return vec_any_above(vec_load(m->z + upper * mpc_sizes(s).all_rows + row), vec_all(0));
}

MPC_INLINE void visit_each_side(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *barrier, mpc_pass_kind pass,
                                int has_prices)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_vec zero = vec_all(0);
    mpc_barrier own, *b = HAS_COPIES ? &own : barrier;
    if (HAS_COPIES) own = *barrier; /* which no store can then be taken to change */
    side_sums sums = {.gap = zero, .pairs = zero, .cross = zero, .error = zero, .primal = zero, .dual = zero};
    for (int at = 0; at < n.all_rows; at += n.rp) {
        VEC_FOR (i, n.rp) {
            mpc_vec sum = zero;
            MPC_EACH_SIDE
            for (int upper = 0; upper < 2; upper++) {
                if (pass == MPC_PASS_GUESS) guess_sides(m, s, b, at, i, upper);
                else if (takes_part(m, s, at + i, upper))
                    sum = vec_fma(vec_all(sign_of(upper)), visit_side(m, s, b, pass, at, i, upper, has_prices, &sums),
                                  sum);
            }
            if (pass == MPC_PASS_MEASURE || pass == MPC_PASS_CORRECT) vec_store(s->y + at + i, sum);
            if (pass == MPC_PASS_REPORT) vec_store(s->lambda + at + i, sum);
        }
    }
    barrier->length = b->length;
    barrier->cross = vec_sum(sums.cross);
    if (pass == MPC_PASS_MEASURE) {
        barrier->lag = barrier->cross;
        barrier->gap = vec_sum(sums.gap);
        barrier->pairs = vec_sum(sums.pairs);
        barrier->multiplier = b->give * vec_largest(sums.dual);
        barrier->error = vec_largest(sums.error);
    }
    if (pass == MPC_PASS_PROBE) {
        barrier->primal = vec_largest(sums.primal);
        barrier->dual = b->give * vec_largest(sums.dual);
    }
}

MPC_API MPC_INTERIOR_WORK void mpc_visit_sides(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b,
                                               mpc_pass_kind pass)
{
    const int has_prices = mpc_counts_prices(s, b);
#define COPY_FOR(kind) \
    if (HAS_COPIES && pass == kind && !has_prices) visit_each_side(m, s, b, kind, 0); \
    else if (HAS_COPIES && pass == kind) visit_each_side(m, s, b, kind, 1); \
    else
    COPY_FOR(MPC_PASS_MEASURE)
    COPY_FOR(MPC_PASS_PREDICT)
    COPY_FOR(MPC_PASS_CORRECT)
    COPY_FOR(MPC_PASS_RATIO_TEST) COPY_FOR(MPC_PASS_ADVANCE) visit_each_side(m, s, b, pass, has_prices);
#undef COPY_FOR
}

MPC_API MPC_RARE void mpc_cancel_sides(const mpc_interior *m, const mpc_iterate *s, const mpc_barrier *b)
{
    const int count = mpc_sizes(s).all_rows;
    VEC_FOR (i, count) {
        const mpc_vec lower = vec_load(m->z + i), upper = vec_load(m->z + count + i);
        const mpc_vec kept = vec_div(vec_all(b->scale / b->give), vec_load(s->factor.row_scale + i));
        mpc_vec common = vec_mul(vec_all(MPC_REAL(0.99)), vec_min(lower, upper));
        common = vec_if_above(common, vec_add(vec_abs(vec_sub(upper, lower)), kept), common, vec_all(0));
        if (mpc_is_soft(mpc_stages(s)))
            common = vec_if_above(vec_load(mpc_stages(s)->softness + i), vec_all(0), vec_all(0), common);
        vec_store(m->z + i, vec_sub(lower, common));
        vec_store(m->z + count + i, vec_sub(upper, common));
    }
}

MPC_API void mpc_weigh_sides(const mpc_interior *m, const mpc_iterate *s, const mpc_barrier *b, int k)
{
    const mpc_dims n = mpc_sizes(s);
    VEC_FOR (i, (mpc_sets_end(n, k) - k) * n.rp) {
        mpc_vec curvature = vec_all(0);
        MPC_EACH_SIDE
        for (int upper = 0; upper < 2; upper++) {
            if (!takes_part(m, s, k * n.rp + i, upper)) continue;
            const barrier_side x = load_side(m, s, b, k * n.rp, i, upper, mpc_counts_prices(s, b));
            curvature = vec_fma(x.z, x.inverse, curvature);
        }
        const mpc_vec row_scale = vec_load(s->factor.row_scale + k * n.rp + i);
        if (!MPC_BATCHES && !mpc_is_ill_conditioned(&s->factor) && !mpc_is_regularised(&s->factor))
            curvature = vec_if_above(vec_mul(vec_mul(curvature, row_scale), row_scale), vec_all(MPC_SLIGHT_CURVATURE),
                                     curvature, vec_all(0));
        vec_store(m->curvature + i, curvature);
    }
}
