/* Seidel's method. Take the rows in random order. If the optimum so far breaks the next row, the new optimum lies on
 * that row's plane, so solve the rows before it there, in one dimension fewer. The i-th row does that with a chance of
 * at most n / i, which makes the expected time linear in the rows.
 *
 * With `depth` rows held as equalities, what is left is the flat x = origin + sum_{k >= depth} v_k Z_k. The Z_k are
 * orthonormal under P, so the cost there is |v - c|^2 / 2 and a constant, and is least at v = c. To hold one more row,
 * a Householder reflection turns the Z_k until only the first of them moves it. Rows are tested as they were given,
 * and only the few that break are ever projected. */
#include "small.h"

#include <stddef.h>
#include <stdint.h>

#define ROUNDING (8 * MPC_EPSILON)
#define ACCEPTED MPC_BY_PRECISION(1e-10, 1e-4) /* the share of its terms by which a row may be broken */

/* A point, with the rows that hold it there and their multipliers. */
typedef struct {
    mpc_real *x, *force;
    int *count, *rows;
} answer;

typedef struct {
    int n;
    const mpc_real *A, *b;
    mpc_real *flats;
    mpc_real *R;      /* row k: the k-th held row's products with Z_0..Z_k */
    mpc_real *length; /* of each held row, in the metric of P */
    mpc_real *pull;   /* c_k - v_k, along the direction that the k-th held row took away */
    mpc_real *unit;   /* of each variable: P's diagonal to the power of -1/2 */
    mpc_real *weight, *g;
    int *order, *held, *bases;
    answer now;
    int conflict; /* the row that cannot be kept along with those of `now`, whose forces then are the certificate */
} seidel;

typedef struct {
    mpc_real *Z, *origin, *c;
    answer before; /* on this flat, before the row that is held next */
} flat;

MPC_INLINE flat flat_at(const seidel *s, int depth)
{
    const int n = s->n;
    mpc_real *Z = s->flats + depth * n * (n + 4), *vectors = Z + n * n;
    int *basis = s->bases + depth * (n + 1);
    const flat f = {.Z = Z,
                    .origin = vectors,
                    .c = vectors + n,
                    .before = {.x = vectors + 2 * n, .force = vectors + 3 * n, .count = basis, .rows = basis + 1}};
    return f;
}

static void copy_answer(int n, answer from, answer to)
{
    *to.count = *from.count;
    for (int j = 0; j < n; j++) to.x[j] = from.x[j];
    for (int k = 0; k < *from.count; k++) {
        to.force[k] = from.force[k];
        to.rows[k] = from.rows[k];
    }
}

MPC_INLINE const mpc_real *row_of(const seidel *s, int i) { return s->A + (size_t)i * (size_t)s->n; }

MPC_INLINE mpc_real dot(int n, const mpc_real *a, const mpc_real *b)
{
    mpc_real sum = 0;
    for (int j = 0; j < n; j++) sum += a[j] * b[j];
    return sum;
}

MPC_INLINE mpc_real dot_of_magnitudes(int n, const mpc_real *a, const mpc_real *b)
{
    mpc_real sum = 0;
    for (int j = 0; j < n; j++) sum += mpc_abs(a[j] * b[j]);
    return sum;
}

/* Scaled, so that rows in any units neither overflow nor vanish. */
static mpc_real norm(int n, const mpc_real *v)
{
    mpc_real most = MPC_SMALLEST, sum = 0;
    for (int j = 0; j < n; j++) most = mpc_max(most, mpc_abs(v[j]));
    const mpc_real inverse = 1 / most;
    for (int j = 0; j < n; j++) sum += (v[j] * inverse) * (v[j] * inverse);
    return most * mpc_sqrt(sum);
}

static mpc_real breach(const seidel *s, int i) { return dot(s->n, row_of(s, i), s->now.x) - s->b[i]; }
static mpc_real terms(const seidel *s, int i)
{
    return dot_of_magnitudes(s->n, row_of(s, i), s->now.x) + mpc_abs(s->b[i]);
}

/* The combination of the held rows whose products with Z_0..Z_{depth-1} are `products`. */
static void combine(const seidel *s, int depth, const mpc_real *products, mpc_real *weight)
{
    for (int k = depth - 1; k >= 0; k--) {
        mpc_real rest = products[k];
        for (int j = k + 1; j < depth; j++) rest -= weight[j] * s->R[j * s->n + k];
        weight[k] = rest / s->R[k * s->n + k];
    }
}

static void record_basis(seidel *s, int depth, const mpc_real *products)
{
    combine(s, depth, products, s->now.force);
    for (int k = 0; k < depth; k++) s->now.rows[k] = s->held[k];
    *s->now.count = depth;
}

static void move_to_optimum(seidel *s, int depth)
{
    const flat f = flat_at(s, depth);
    for (int j = 0; j < s->n; j++) {
        s->now.x[j] = f.origin[j];
        for (int k = depth; k < s->n; k++) s->now.x[j] += f.c[k] * f.Z[k * s->n + j];
    }
    record_basis(s, depth, s->pull);
}

typedef enum { KEPT, BROKEN, CONFLICTS } row_state;

/* Looks closely at a row that x seems to break, and leaves its products with the Z_k in g. The part of it that is a
 * combination of held rows carries their rounding, which must not pass for a breach or for a direction to move in. */
static row_state examine(seidel *s, int depth, int i)
{
    const int n = s->n;
    for (int k = 0; k < n; k++) s->g[k] = dot(n, row_of(s, i), flat_at(s, mpc_fewer(k + 1, depth)).Z + k * n);
    combine(s, depth, s->g, s->weight);

    mpc_real excess = breach(s, i), noise = terms(s, i), length = norm(n, s->g), drift = 0;
    for (int k = 0; k < depth; k++) {
        const mpc_real off = breach(s, s->held[k]);
        excess -= s->weight[k] * off;
        noise += mpc_abs(s->weight[k]) * terms(s, s->held[k]);
        length += mpc_abs(s->weight[k]) * s->length[k];
        drift += mpc_abs(off) / mpc_abs(s->R[k * n + k]);
    }
    if (excess <= ROUNDING * (noise + length * drift)) return KEPT;
    if (norm(n - depth, s->g + depth) > ROUNDING * length) return BROKEN;
    return excess > ACCEPTED / 10 * terms(s, i) ? CONFLICTS : KEPT;
}

/* Whether an answer keeps row i but for rounding. An entry of x that should be zero has the rounding of all of x, in
 * the metric of P, and of c too unless x is at a corner. */
static int nearly_keeps(const seidel *s, answer a, int i)
{
    const int n = s->n;
    mpc_real size = 0;
    for (int j = 0; j < n; j++) size = mpc_max(size, mpc_abs(a.x[j]) / s->unit[j]);
    if (*a.count < n) size += ROUNDING / ACCEPTED * norm(n, flat_at(s, 0).c);
    return dot(n, row_of(s, i), a.x) - s->b[i] <= ACCEPTED * size * dot_of_magnitudes(n, row_of(s, i), s->unit);
}

/* v[depth..n), whose entries are `stride` apart, reflected in the plane normal to u, where u'u = 2 u[depth]. */
static void reflect(int depth, int n, const mpc_real *u, const mpc_real *v, int stride, mpc_real *out)
{
    mpc_real along = 0;
    for (int k = depth; k < n; k++) along += u[k] * v[k * stride];
    along /= u[depth];
    for (int k = depth; k < n; k++) out[k * stride] = v[k * stride] - along * u[k];
}

/* Makes the next flat, on the plane of the row that was just examined. */
static void hold(seidel *s, int depth, int i)
{
    const int n = s->n;
    const flat from = flat_at(s, depth), to = flat_at(s, depth + 1);
    mpc_real *u = s->g, *R = s->R + depth * n;
    s->held[depth] = i;
    s->length[depth] = norm(n, u);
    for (int k = 0; k < depth; k++) R[k] = u[k];

    const mpc_real size = norm(n - depth, u + depth), signed_size = u[depth] < 0 ? -size : size;
    for (int k = depth; k < n; k++) u[k] /= signed_size;
    u[depth] += 1;
    for (int j = 0; j < n; j++) reflect(depth, n, u, from.Z + j, n, to.Z + j);
    reflect(depth, n, u, from.c, 1, to.c);

    R[depth] = -signed_size;
    const mpc_real v = (s->b[i] - dot(n, row_of(s, i), from.origin)) / R[depth];
    for (int j = 0; j < n; j++) to.origin[j] = from.origin[j] + v * to.Z[depth * n + j];
    s->pull[depth] = to.c[depth] - v;
}

MPC_INLINE int scan(const seidel *s, int n, int at, int end)
{
    for (; at < end; at++) {
        const int i = s->order[at];
        if (dot(n, s->A + (size_t)i * (size_t)n, s->now.x) > s->b[i]) break;
    }
    return at;
}

/* The first place in at..end whose row x seems to break, or end. Nearly all the time is spent here. */
static int next_breach(const seidel *s, int at, int end)
{
    switch (s->n) {
    case 2: return scan(s, 2, at, end);
    case 3: return scan(s, 3, at, end);
    default: return scan(s, s->n, at, end);
    }
}

/* Moves x to the optimum of the first `end` rows on the flat. Returns whether there is one. */
static int solve_on_flat(seidel *s, int depth, int end)
{
    move_to_optimum(s, depth);
    for (int at = next_breach(s, 0, end); at < end; at = next_breach(s, at + 1, end)) {
        const int i = s->order[at];
        const row_state state = examine(s, depth, i);
        if (state == KEPT) continue;
        if (state == CONFLICTS) {
            s->conflict = i;
            for (int k = 0; k < depth; k++) s->g[k] = -s->g[k];
            record_basis(s, depth, s->g);
            return 0;
        }
        const answer before = flat_at(s, depth).before;
        copy_answer(s->n, s->now, before);
        hold(s, depth, i);
        const int feasible = solve_on_flat(s, depth + 1, at);
        /* A row that was truly broken pushes. One that pulls passes through the old point, which therefore stands. */
        if (s->now.force[depth] <= 0 && nearly_keeps(s, before, i)) {
            copy_answer(s->n, before, s->now);
            continue;
        }
        if (!feasible) return 0;
        /* A row that broke once is likely to again, and costs less the earlier it comes. */
        for (int k = at; k > 0; k--) s->order[k] = s->order[k - 1];
        s->order[0] = i;
    }
    return 1;
}

/* The whole space: Z is made orthonormal under P by Gram-Schmidt, which is Cholesky's method. Returns whether P is
 * positive definite. */
static int first_flat(const seidel *s, const mpc_real *P, const mpc_real *q)
{
    const int n = s->n;
    const flat f = flat_at(s, 0);
    for (int k = 0; k < n; k++) {
        mpc_real *z = f.Z + k * n, pivot = P[k * n + k];
        for (int j = 0; j < n; j++) z[j] = j == k ? 1 : 0;
        for (int i = 0; i < k; i++) {
            const mpc_real along = dot(n, P + k * n, f.Z + i * n);
            for (int j = 0; j <= i; j++) z[j] -= along * f.Z[i * n + j];
            pivot -= along * along;
        }
        if (!(pivot > ROUNDING * mpc_abs(P[k * n + k]))) return 0;
        const mpc_real root = mpc_sqrt(pivot);
        for (int j = 0; j <= k; j++) z[j] /= root;
        s->unit[k] = 1 / mpc_sqrt(P[k * n + k]);
        f.origin[k] = 0;
        f.c[k] = -dot(n, z, q);
    }
    return 1;
}

static int all_finite(size_t count, const mpc_real *v)
{
    int finite = 1;
    for (size_t k = 0; k < count; k++) finite &= mpc_is_finite(v[k]);
    return finite;
}

static int is_valid(int n, int m, const mpc_real *P, const mpc_real *q, const mpc_real *A, const mpc_real *b)
{
    int valid = all_finite((size_t)(n * n), P) && all_finite((size_t)n, q) && all_finite((size_t)m * (size_t)n, A);
    for (int i = 0; i < m; i++) valid &= b[i] >= -MPC_LARGEST;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < i; j++) valid &= P[i * n + j] == P[j * n + i];
    return valid;
}

/* Fisher-Yates, from a linear congruential generator with a fixed seed. */
static void shuffle(int m, int *order)
{
    uint32_t state = 1;
    for (int i = 0; i < m; i++) {
        state = state * 1664525u + 1013904223u;
        const int j = (int)((uint64_t)state * (uint32_t)(i + 1) >> 32);
        order[i] = i;
        order[i] = order[j];
        order[j] = i;
    }
}

static int keeps_rows(const seidel *s, int m)
{
    for (int at = next_breach(s, 0, m); at < m; at = next_breach(s, at + 1, m))
        if (!nearly_keeps(s, s->now, s->order[at])) return 0;
    return 1;
}

/* Whether the multipliers push, but for rounding. `size` is that of the force which they balance. */
static int forces_push(const seidel *s, mpc_real size)
{
    mpc_real pulling = 0;
    for (int k = 0; k < *s->now.count; k++) {
        const mpc_real length = dot_of_magnitudes(s->n, row_of(s, s->now.rows[k]), s->unit);
        size += mpc_abs(s->now.force[k]) * length;
        pulling -= mpc_min(s->now.force[k], 0) * length;
    }
    return pulling <= ACCEPTED * size && mpc_is_finite(size);
}

MPC_API mpc_small_status mpc_small_solve(int n, int m, const mpc_real *P, const mpc_real *q, const mpc_real *A,
                                         const mpc_real *b, mpc_real *x, mpc_real *y, mpc_real *cost, mpc_real *reals,
                                         int *ints)
{
    int count = 0;
    const answer now = {.x = x, .force = reals, .count = &count, .rows = ints};
    seidel s;
    s.n = n;
    s.A = A;
    s.b = b;
    s.now = now;
    s.conflict = 0;
    s.length = reals + n;
    s.pull = reals + 2 * n;
    s.unit = reals + 3 * n;
    s.weight = reals + 4 * n;
    s.g = reals + 5 * n;
    s.R = reals + 6 * n;
    s.flats = s.R + n * n;
    s.held = ints + n;
    s.bases = ints + 2 * n;
    s.order = s.bases + (n + 1) * (n + 1);
    if (!is_valid(n, m, P, q, A, b) || !first_flat(&s, P, q)) return MPC_SMALL_INVALID;

    shuffle(m, s.order);
    const int feasible = solve_on_flat(&s, 0, m);
    const int finite = all_finite((size_t)n, x);
    for (int i = 0; i < m; i++) y[i] = 0;
    for (int k = 0; k < count; k++) y[s.now.rows[k]] = mpc_max(s.now.force[k], 0);
    if (!feasible) {
        y[s.conflict] = 1;
        *cost = MPC_INFINITY;
        mpc_real support = b[s.conflict];
        for (int k = 0; k < count; k++) support += y[s.now.rows[k]] * b[s.now.rows[k]];
        return finite && support < 0 && forces_push(&s, 0) ? MPC_SMALL_INFEASIBLE : MPC_SMALL_NUMERICAL;
    }
    *cost = dot(n, q, x);
    for (int j = 0; j < n; j++) *cost += x[j] * dot(n, P + j * n, x) / 2;
    const int right = finite && keeps_rows(&s, m) && forces_push(&s, norm(n, flat_at(&s, 0).c));
    return right ? MPC_SMALL_SOLVED : MPC_SMALL_NUMERICAL;
}
