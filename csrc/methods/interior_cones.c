/* The interior-point method's work on cones and balls, with the scaling of Nesterov and Todd. For the rows y of one,
 *
 *     s = D y - E e  and  z  lie in the second-order cone,    s o z = mu,    lambda = -D z,
 *
 * where D puts the slope on the last row, and E is D, but zero on a ball's radius. On a soft one, e = -softness E z.
 * One with a price has a second pair, (e, d) and (E z, price + d / softness), where d is the distance that it pays for.
 * Newton's equations leave C dz = pull - D dy. Each vector has its axis last. */
#include "../stages/cones.h"
#include "interior.h"

/* A slack and its multiplier. W = eta * (the hyperbolic rotation to w) has W^2 z = s. */
typedef struct {
    int size;
    mpc_real *s, *z, *w, *ds, *dz;
    mpc_real *aim; /* ds = aim - W^2 dz */
    mpc_real *eta;
} cone_pair;

/* One cone at one stage. */
typedef struct {
    mpc_cone at;
    mpc_real *C;    /* as in linalg/udu.h */
    mpc_real *base; /* dz, were the rows not to change */
    cone_pair held, priced;
    mpc_real row_scale, softness, price;
} cone_view;

MPC_INLINE cone_pair lay_out_pair(int size, int room, mpc_real *from)
{
    const cone_pair p = {.size = size,
                         .s = from,
                         .z = from + room,
                         .w = from + 2 * room,
                         .ds = from + 3 * room,
                         .dz = from + 4 * room,
                         .aim = from + 5 * room,
                         .eta = from + 6 * room};
    return p;
}

static cone_view view_cone(const mpc_interior *m, const mpc_iterate *s, mpc_cone cone, int k)
{
    const mpc_shape shape = mpc_shape_of(mpc_stages(s));
    const int size = cone.last - cone.first + 1, room = size + 1;
    cone_view c = {.at = cone};
    c.C = m->cones + (k * shape.cones + cone.next - 1) * mpc_cone_room(shape.widest_cone, mpc_can_price());
    c.base = c.C + mpc_packed(size);
    c.held = lay_out_pair(size, room, c.base + size);
    if (mpc_can_price()) c.priced = lay_out_pair(room, room, c.held.eta + 1);
    return c;
}

MPC_INLINE mpc_real D_of(const cone_view *c, int i) { return i < c->held.size - 1 ? 1 : c->at.slope; }
MPC_INLINE mpc_real E_of(const cone_view *c, int i) { return i < c->held.size - 1 ? 1 : c->at.ball ? 0 : c->at.slope; }
MPC_INLINE int has_price(const cone_view *c) { return mpc_can_price() && c->price > 0; }

MPC_INLINE mpc_real least_give_of(const cone_view *c, const mpc_barrier *b)
{
    return MPC_CONE_GIVE * b->least_give * c->row_scale * c->row_scale;
}

/* ---- The algebra of the cone ---- */

MPC_HELPER mpc_real head_dot(int size, const mpc_real *a, const mpc_real *b)
{
    mpc_real sum = 0;
    for (int i = 0; i < size - 1; i++) sum += a[i] * b[i];
    return sum;
}

/* A vector's eigenvalues are its axis, plus or minus this. */
MPC_INLINE mpc_real head_of(int size, const mpc_real *x) { return mpc_sqrt(head_dot(size, x, x)); }

MPC_HELPER mpc_real root_of_determinant(int size, const mpc_real *x)
{
    const mpc_real head = head_of(size, x);
    return mpc_sqrt(x[size - 1] - head) * mpc_sqrt(x[size - 1] + head);
}

/* Mends the rounding of a vector that is close to the surface. */
MPC_INLINE void keep_inside(int size, mpc_real *x)
{
    x[size - 1] = mpc_max(x[size - 1], (1 + 4 * MPC_EPSILON) * head_of(size, x));
}

static void scale_pair(cone_pair p)
{
    const int axis = p.size - 1;
    const mpc_real s = root_of_determinant(p.size, p.s), z = root_of_determinant(p.size, p.z);
    const mpc_real product = (head_dot(p.size, p.s, p.z) + p.s[axis] * p.z[axis]) / s / z;
    const mpc_real half = 1 / mpc_sqrt(2 + 2 * mpc_max(product, 1));
    for (int i = 0; i < axis; i++) p.w[i] = half * (p.s[i] / s - p.z[i] / z);
    p.w[axis] = mpc_sqrt(1 + head_dot(p.size, p.w, p.w));
    *p.eta = mpc_sqrt(s / z);
}

/* x = W x, or with a sign of -1, its inverse times x. */
static void apply_scaling(cone_pair p, mpc_real sign, mpc_real *x)
{
    const int axis = p.size - 1;
    const mpc_real along = head_dot(p.size, p.w, x), factor = sign > 0 ? *p.eta : 1 / *p.eta;
    const mpc_real share = sign * x[axis] + along / (1 + p.w[axis]);
    for (int i = 0; i < axis; i++) x[i] = factor * (x[i] + share * p.w[i]);
    x[axis] = factor * (p.w[axis] * x[axis] + sign * along);
}

/* The corrector's aim: mu / z - W (v \ (W^-1 ds o W dz)), for v = W z, and what eta leaves of the predictor's.
 * Destroys ds and dz. */
static void aim_pair(cone_pair p, const mpc_barrier *b)
{
    const int axis = p.size - 1;
    const mpc_real z = root_of_determinant(p.size, p.z), determinant = z * root_of_determinant(p.size, p.s);
    mpc_real *v = p.aim, *u = p.ds;
    mpc_copy(p.size, p.z, v);
    apply_scaling(p, 1, v);
    apply_scaling(p, -1, p.ds);
    apply_scaling(p, 1, p.dz);
    const mpc_real product = head_dot(p.size, p.ds, p.dz) + p.ds[axis] * p.dz[axis];
    for (int i = 0; i < axis; i++) u[i] = p.ds[axis] * p.dz[i] + p.dz[axis] * p.ds[i];
    u[axis] = (v[axis] * product - head_dot(p.size, v, u)) / determinant;
    for (int i = 0; i < axis; i++) u[i] = (u[i] - u[axis] * v[i]) / v[axis];
    apply_scaling(p, 1, u);
    for (int i = 0; i <= axis; i++)
        p.aim[i] = (i < axis ? -b->aim : b->aim) / z * (p.z[i] / z) - b->second * u[i] - (1 - b->eta) * p.s[i];
}

/* Cuts *length so that x + length dx stays inside. */
static void keep_in_cone(int size, const mpc_real *x, const mpc_real *dx, mpc_real *length)
{
    const int axis = size - 1;
    const mpc_real root = root_of_determinant(size, x);
    const mpc_real along = (x[axis] * dx[axis] - head_dot(size, x, dx)) / root;
    const mpc_real share = (along + dx[axis]) / (x[axis] + root);
    mpc_real across = 0;
    for (int i = 0; i < axis; i++) across += (dx[i] - share * x[i]) * (dx[i] - share * x[i]);
    const mpc_real rate = (mpc_sqrt(across) - along) / root;
    if (rate * *length > 1) *length = 1 / rate;
}

/* ---- Newton's equations ---- */

/* C += weight times the square of a vector with this head and axis, under E if it is the second pair's. Scratch: ds. */
static void add_direction(const cone_view *c, cone_pair p, mpc_real weight, int unit, mpc_real of_normal, mpc_real axis)
{
    const int size = c->held.size, is_priced_pair = p.size > size;
    const mpc_real head = head_of(p.size, p.w);
    mpc_real *v = c->held.ds;
    for (int i = 0; i < p.size - 1; i++) {
        const mpc_real normal = head > 0 ? p.w[i] / head : (mpc_real)(i == 0);
        v[i] = ((mpc_real)(i == unit) + of_normal * normal) * (is_priced_pair ? E_of(c, i) : 1);
    }
    if (!is_priced_pair) v[size - 1] = axis;
    mpc_add_square(size, weight, v, c->C);
}

/* Likewise for the part of W^2 across its normal. */
static void add_across(const cone_view *c, cone_pair p)
{
    const mpc_real head = head_of(p.size, p.w);
    for (int i = 0; i < p.size - 1; i++)
        add_direction(c, p, *p.eta * *p.eta, i, head > 0 ? -p.w[i] / head : -(mpc_real)(i == 0), 0);
}

/* The entry of the second pair's W^2 on its axis. */
MPC_INLINE mpc_real axial_square(cone_pair p) { return *p.eta * *p.eta * (1 + 2 * head_dot(p.size, p.w, p.w)); }

/* C is put together from squares, as its eigenvalues lie too far apart for anything else. */
static void factorise_cone(const cone_view *c, const mpc_barrier *b)
{
    const cone_pair p = c->held;
    const mpc_real softness = has_price(c) ? 0 : c->softness;
    scale_pair(p);
    const mpc_real stretch = p.w[p.size - 1] + head_of(p.size, p.w), square = *p.eta * *p.eta;
    mpc_zero(mpc_packed(p.size), c->C);
    for (int i = 0; i < p.size; i++) c->C[mpc_packed(i) + i] = least_give_of(c, b) + softness * E_of(c, i) * E_of(c, i);
    add_across(c, p);
    add_direction(c, p, square * stretch * stretch / 2, -1, 1, 1);
    add_direction(c, p, square / stretch / stretch / 2, -1, -1, 1);
    if (!has_price(c)) return;
    scale_pair(c->priced);
    const mpc_real axial = axial_square(c->priced), own = *c->priced.eta * *c->priced.eta;
    add_across(c, c->priced);
    add_direction(c, c->priced, (axial + own * (own / c->softness)) / (1 + axial / c->softness), -1, 1, 0);
}

/* Sets the second pair's change, for its dz but the axis. Along the normal, W^2 is a pair of numbers. */
static void change_priced(const cone_view *c)
{
    const cone_pair p = c->priced;
    const int axis = p.size - 1;
    const mpc_real own = *p.eta * *p.eta, along = head_dot(p.size, p.w, p.dz), axial = axial_square(p);
    p.ds[axis] = (p.aim[axis] - 2 * own * p.w[axis] * along) / (1 + axial / c->softness);
    p.dz[axis] = p.ds[axis] / c->softness;
    for (int i = 0; i < axis; i++) p.ds[i] = p.aim[i] - own * (p.dz[i] + 2 * p.w[i] * (along + p.w[axis] * p.dz[axis]));
}

MPC_INLINE mpc_real cone_residual(const cone_view *c, const mpc_real *y, int i)
{
    const mpc_real e = has_price(c) ? c->priced.s[i] : -c->softness * E_of(c, i) * c->held.z[i];
    return D_of(c, i) * y[c->at.first + i] - E_of(c, i) * e - c->held.s[i];
}

/* Sets dz, for the pairs' aims and no change of the rows, in a step that removes the share eta of the residual. */
static void pull_cone(const cone_view *c, const mpc_iterate *s, mpc_real eta)
{
    const cone_pair p = c->held;
    if (has_price(c)) mpc_zero(p.size, c->priced.dz);
    if (has_price(c)) change_priced(c);
    for (int i = 0; i < p.size; i++)
        p.dz[i] =
            p.aim[i] - eta * cone_residual(c, s->factor.y_free, i) + (has_price(c) ? E_of(c, i) * c->priced.ds[i] : 0);
    mpc_solve_udu(p.size, c->C, p.dz);
}

/* Sets ds and dz for a change dy of the rows. They start from the base as it is, whose rounding is in the step's
 * multiplier. */
static void change_cone(const cone_view *c, const mpc_iterate *s, const mpc_barrier *b, const mpc_real *dy,
                        mpc_real eta)
{
    const cone_pair p = c->held;
    for (int i = 0; i < p.size; i++) p.ds[i] = p.dz[i] = D_of(c, i) * dy[c->at.first + i];
    mpc_solve_udu(p.size, c->C, p.dz);
    for (int i = 0; i < p.size; i++) p.dz[i] = c->base[i] - p.dz[i];
    for (int i = 0; i < p.size && has_price(c); i++) c->priced.dz[i] = E_of(c, i) * p.dz[i];
    if (has_price(c)) change_priced(c);
    for (int i = 0; i < p.size; i++) {
        const mpc_real de = has_price(c) ? c->priced.ds[i] : -c->softness * E_of(c, i) * p.dz[i];
        p.ds[i] += eta * cone_residual(c, s->factor.y_free, i) + least_give_of(c, b) * p.dz[i] - E_of(c, i) * de;
    }
}

/* ---- The passes ---- */

/* Near the guess in s and z. Each eigenvalue of their difference is placed as a side is. */
static void place_cone(const cone_view *c, const mpc_barrier *b)
{
    const cone_pair p = c->held;
    const int axis = p.size - 1;
    const mpc_real s_unit = b->primal * c->row_scale, z_unit = b->dual / (b->give * c->row_scale), mu = s_unit * z_unit;
    for (int i = 0; i <= axis; i++) p.s[i] = p.s[i] / s_unit - p.z[i] / z_unit;
    const mpc_real head = head_of(p.size, p.s);
    mpc_real z[2], multiplier = 0;
    for (int j = 0; j < 2; j++) {
        const mpc_real lead = p.s[axis] + (j ? head : -head);
        z[j] = lead > 0 ? z_unit / (1 + lead) : z_unit * (1 - lead);
    }
    z[1] = mpc_max(z[1], MPC_ROUNDING * 100 * z[0]); /* which would otherwise be lost in its rounding */
    for (int i = 0; i <= axis; i++) {
        p.z[i] = i == axis ? (z[0] + z[1]) / 2 : head > 0 ? (z[1] - z[0]) / 2 * p.s[i] / head : 0;
        multiplier += E_of(c, i) * p.z[i] * E_of(c, i) * p.z[i];
    }
    const mpc_real kept = has_price(c) ? mpc_min(1, c->price / (2 * mpc_sqrt(multiplier))) : 1;
    for (int i = 0; i <= axis; i++) {
        p.s[i] = (i < axis ? -mu : mu) / (kept * z[0]) * (p.z[i] / z[1]);
        p.z[i] *= kept;
    }
    if (!has_price(c)) return;
    const cone_pair q = c->priced;
    for (int i = 0; i <= axis; i++) q.z[i] = E_of(c, i) * p.z[i];
    q.z[p.size] = (c->price + mpc_sqrt(c->price * c->price + 4 * mu / c->softness)) / 2;
    const mpc_real root = root_of_determinant(q.size, q.z);
    for (int i = 0; i < q.size; i++) q.s[i] = (i < p.size ? -mu : mu) / root * (q.z[i] / root);
    q.z[p.size] = c->price + q.s[p.size] / c->softness;
}

MPC_INLINE mpc_real pull_on(const mpc_barrier *b, mpc_real z, mpc_real row_scale)
{
    return vec_lane(mpc_pull(b, vec_all(z), vec_all(row_scale)), 0);
}

/* Each eigenvalue of s goes with the opposite one of z. */
static void measure_pair(const cone_view *c, cone_pair p, mpc_barrier *b)
{
    const int axis = p.size - 1;
    const mpc_real s = head_of(p.size, p.s), z = head_of(p.size, p.z), unit = c->row_scale * c->row_scale * b->give;
    const mpc_real least_s = (1 - MPC_ROUNDING) * p.s[axis] - s, least_z = (1 - MPC_ROUNDING) * p.z[axis] - z;
    const mpc_real error =
        mpc_max(mpc_min(least_s, pull_on(b, p.z[axis] + z, c->row_scale)), mpc_min(p.s[axis] + s, unit * least_z));
    b->error = mpc_max(b->error, error / c->row_scale);
    b->gap += mpc_max(head_dot(p.size, p.s, p.z) + p.s[axis] * p.z[axis], 0);
    b->multiplier = mpc_max(b->multiplier, c->held.z[c->held.size - 1] * c->row_scale * b->give);
    b->pairs++;
    for (int i = 0; i <= axis; i++) p.aim[i] = -p.s[i];
}

static void measure_cone(const cone_view *c, const mpc_iterate *s, mpc_barrier *b)
{
    const mpc_real *y = s->factor.y_free;
    const mpc_real rounding = MPC_ROUNDING / 4 * (c->held.s[c->held.size - 1] + mpc_head_norm(c->at, y, NULL));
    for (int i = 0; i < c->held.size; i++)
        b->error = mpc_max(b->error, MPC_RESIDUAL_WEIGHT * (mpc_abs(cone_residual(c, y, i)) - rounding) / c->row_scale);
    for (int i = 0; i < c->held.size; i++) b->lag -= c->held.z[i] * cone_residual(c, y, i);
    measure_pair(c, c->held, b);
    if (has_price(c)) measure_pair(c, c->priced, b);
    factorise_cone(c, b);
}

/* The multiplier of a cone whose surface the plan has not come to is zero, and that of one past it is what it pays. */
static void report_cone(const cone_view *c, const mpc_iterate *s, const mpc_barrier *b)
{
    const cone_pair p = c->held;
    const int axis = p.size - 1;
    const mpc_real unit = c->row_scale * c->row_scale * b->give;
    const mpc_real pull = pull_on(b, p.z[axis] + head_of(p.size, p.z), c->row_scale);
    mpc_real kept =
        b->certifies || p.s[axis] - head_of(p.size, p.s) < pull || mpc_cone_distance(c->at, s->factor.y_free) > 0;
    if (has_price(c)) {
        const mpc_real multiplier = head_of(p.size + 1, c->priced.z), most = c->priced.z[p.size];
        if (c->priced.s[p.size] > unit * (most - multiplier)) kept = most / multiplier;
    }
    for (int i = 0; i <= axis; i++) s->lambda[c->at.first + i] = -kept * E_of(c, i) * p.z[i];
}

/* With its ds and dz. */
static void visit_pair(const cone_view *c, cone_pair p, mpc_barrier *b, mpc_pass_kind pass)
{
    const int axis = p.size - 1;
    if (pass == MPC_PASS_PREDICT) b->cross += head_dot(p.size + 1, p.ds, p.dz);
    if (pass == MPC_PASS_PREDICT || pass == MPC_PASS_RATIO_TEST) {
        keep_in_cone(p.size, p.s, p.ds, &b->length);
        keep_in_cone(p.size, p.z, p.dz, &b->length);
    } else if (pass == MPC_PASS_PROBE) {
        mpc_axpy_exactly(p.size, 1, p.s, p.ds);
        mpc_axpy_exactly(p.size, 1, p.z, p.dz);
        b->primal = mpc_max(b->primal, (head_of(p.size, p.ds) - p.ds[axis]) / c->row_scale);
        b->dual = mpc_max(b->dual, (head_of(p.size, p.dz) - p.dz[axis]) * c->row_scale * b->give);
    } else {
        mpc_axpy_exactly(p.size, b->length, p.ds, p.s);
        mpc_axpy_exactly(p.size, b->length, p.dz, p.z);
        keep_inside(p.size, p.s);
        keep_inside(p.size, p.z);
    }
}

static void visit_cone(const cone_view *c, const mpc_iterate *s, mpc_barrier *b, mpc_pass_kind pass)
{
    const cone_pair p = c->held, pairs[2] = {c->held, c->priced};
    const int count = 1 + has_price(c), first = c->at.first;
    switch (pass) {
    case MPC_PASS_GUESS:
    case MPC_PASS_PLACE:
        for (int i = 0; i < p.size; i++) {
            p.s[i] = pass == MPC_PASS_PLACE ? p.ds[i] : i == p.size - 1 ? b->scale * c->row_scale : 0;
            p.z[i] = pass == MPC_PASS_PLACE ? p.dz[i] : 0;
        }
        place_cone(c, b);
        return;
    case MPC_PASS_REPORT: report_cone(c, s, b); return;
    case MPC_PASS_MEASURE:
        measure_cone(c, s, b);
        pull_cone(c, s, 1);
        mpc_copy(p.size, p.dz, c->base);
        for (int i = 0; i < p.size; i++) s->y[first + i] = -D_of(c, i) * (p.z[i] + p.dz[i]);
        return;
    case MPC_PASS_CORRECT: /* the step, less eta times the predictor */
        for (int j = 0; j < count; j++) aim_pair(pairs[j], b);
        pull_cone(c, s, 0);
        if (has_price(c)) mpc_axpy_exactly(p.size + 1, -b->eta, c->priced.s, c->priced.aim);
        for (int i = 0; i < p.size; i++) {
            s->y[first + i] = -D_of(c, i) * p.dz[i];
            c->base[i] = b->eta * c->base[i] + p.dz[i];
        }
        return;
    case MPC_PASS_PROBE:
    case MPC_PASS_PREDICT: change_cone(c, s, b, s->lambda, 1); break;
    case MPC_PASS_RATIO_TEST: change_cone(c, s, b, s->y, b->eta); break;
    case MPC_PASS_ADVANCE: break;
    }
    for (int j = 0; j < count; j++) visit_pair(c, pairs[j], b, pass);
}

MPC_API void mpc_visit_cones(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b, mpc_pass_kind pass)
{
    const mpc_qp *qp = mpc_stages(s);
    MPC_FOR_HELD_CONES (cone, qp) {
        cone_view c = view_cone(m, s, cone, cone.stage);
        c.row_scale = s->factor.row_scale[cone.last];
        c.softness = mpc_softness(qp, cone.last);
        c.price = mpc_counts_prices(s, b) ? qp->price[cone.last] : 0;
        if (pass == MPC_PASS_GUESS) { /* C is zero on one that takes no part */
            const mpc_real room = -mpc_cone_violation(cone, s->factor.y_free, NULL);
            c.C[0] = c.row_scale > 0 && room < b->farthest * c.row_scale && !(mpc_is_elastic(b) && c.softness > 0);
        }
        if (mpc_is_elastic(b)) c.softness = m->elasticity[cone.last % mpc_sizes(s).rp];
        if (c.C[0] != 0) visit_cone(&c, s, b, pass);
    }
}

/* With C = U D U', the penalty dy' D C^-1 D dy is that of the rows U^-1 D G, with the curvatures 1 / D. */
MPC_API const mpc_real *mpc_weigh_cones(const mpc_interior *m, const mpc_iterate *s, int k)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    mpc_copy(n.sp * n.rows, mpc_Gt(qp, n, k), s->factor.loaded0);
    MPC_FOR_CONES (cone, qp) {
        const mpc_real slope = *mpc_slope_at(qp, cone, k), *C = view_cone(m, s, cone, k).C;
        mpc_real *rows = s->factor.loaded0 + cone.first * n.sp;
        const int axis = cone.last - cone.first;
        if (slope == MPC_INFINITY || C[0] == 0) continue;
        mpc_scale(n.sp, slope, rows + axis * n.sp, rows + axis * n.sp);
        for (int a = axis; a >= 0; a--) {
            const mpc_real *column = C + mpc_packed(a);
            m->curvature[cone.first + a] = 1 / column[a];
            for (int i = 0; i < a; i++) mpc_axpy(n.sp, -column[i], rows + a * n.sp, rows + i * n.sp);
        }
    }
    return s->factor.loaded0;
}
