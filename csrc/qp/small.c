/* The dual active-set method of Goldfarb and Idnani, on dense rows.
 *
 * x = sum_k v_k Z_k, for Z_k that are orthonormal under P, so the cost is |v - c|^2 / 2 and a constant. The Z_k are
 * turned so that only the first `depth` of them move the rows that are held. Those rows then fix their v_k, and the
 * rest are c_k: x is worked out afresh at each change, and a corner is exact however far away c lies. Rows are tested
 * as they were given, and only the few that are taken up are ever projected. */
#include "small.h"

#include <stddef.h>

#define SMALL_ROUNDING (8 * MPC_EPSILON)
#define SMALL_GROSS MPC_BY_PRECISION(1e-5, 1e-1)     /* a share that no rounding reaches */
#define SMALL_ACCEPTED MPC_BY_PRECISION(1e-10, 1e-4) /* the share of its terms by which a row may be broken */

typedef struct {
    int n, depth, known; /* the first `known` entries of v are up to date */
    const mpc_real *A, *b;
    mpc_real *x, *Z, *c, *v;
    mpc_real *R;              /* row k: the k-th held row's products with Z_0..Z_k */
    mpc_real *force, *length; /* of each held row; the length in the metric of P */
    mpc_real *unit;           /* of each variable: P's diagonal to the power of -1/2 */
    mpc_real *g, *weight;     /* the row in hand: its products with the Z_k, and its part in each held row */
    int *held, *broken;
} small_qp;

MPC_INLINE const mpc_real *small_row(const small_qp *s, int i) { return s->A + (size_t)i * (size_t)s->n; }

/* sum_j a_j b_j, or their magnitudes. A long one goes in four parts, which need not wait for each other. */
MPC_INLINE mpc_real sum_products(int n, const mpc_real *a, const mpc_real *b, int absolute)
{
    mpc_real sum = 0, part[4] = {0, 0, 0, 0};
    int j = 0;
    if (n >= 8) {
        for (; j + 4 <= n; j += 4)
            for (int i = 0; i < 4; i++) part[i] += absolute ? mpc_abs(a[j + i] * b[j + i]) : a[j + i] * b[j + i];
        sum = (part[0] + part[2]) + (part[1] + part[3]);
    }
    for (; j < n; j++) sum += absolute ? mpc_abs(a[j] * b[j]) : a[j] * b[j];
    return sum;
}

MPC_INLINE mpc_real small_dot(int n, const mpc_real *a, const mpc_real *b) { return sum_products(n, a, b, 0); }
MPC_INLINE mpc_real dot_of_magnitudes(int n, const mpc_real *a, const mpc_real *b) { return sum_products(n, a, b, 1); }

/* Scaled if need be, so that rows in any units neither overflow nor vanish. */
static mpc_real small_norm(int n, const mpc_real *v)
{
    mpc_real most = MPC_SMALLEST, sum = small_dot(n, v, v);
    if (sum > MPC_SMALLEST / MPC_EPSILON && sum < MPC_LARGEST) return mpc_sqrt(sum);
    sum = 0;
    for (int j = 0; j < n; j++) most = mpc_max(most, mpc_abs(v[j]));
    const mpc_real inverse = 1 / most;
    for (int j = 0; j < n; j++) sum += (v[j] * inverse) * (v[j] * inverse);
    return most * mpc_sqrt(sum);
}

static mpc_real small_violation(const small_qp *s, int i) { return small_dot(s->n, small_row(s, i), s->x) - s->b[i]; }
static mpc_real small_terms(const small_qp *s, int i)
{
    return dot_of_magnitudes(s->n, small_row(s, i), s->x) + mpc_abs(s->b[i]);
}

/* y += a x + b w. Two at a time halve the traffic on y. */
MPC_INLINE void add_two(int n, mpc_real a, const mpc_real *x, mpc_real b, const mpc_real *w, mpc_real *y)
{
    for (int j = 0; j < n; j++) y[j] += a * x[j] + b * w[j];
}

/* out = sum_k weight_k Z_k, from k = first. */
static void combine_basis(const small_qp *s, int first, const mpc_real *weight, mpc_real *out)
{
    const int n = s->n, odd = (n - first) % 2;
    for (int j = 0; j < n; j++) out[j] = odd ? weight[first] * s->Z[first * n + j] : 0;
    for (int k = first + odd; k < n; k += 2)
        add_two(n, weight[k], s->Z + k * n, weight[k + 1], s->Z + (k + 1) * n, out);
}

/* Sets weight to the combination of the held rows whose products with their Z_k are g, and if asked, force likewise
 * from c - v. Each step waits for the last, so the second comes almost free. */
MPC_INLINE void combine_held(const small_qp *s, int forces)
{
    for (int k = 0; k < s->depth; k++) {
        s->weight[k] = s->g[k];
        if (forces) s->force[k] = s->c[k] - s->v[k];
    }
    for (int k = s->depth - 1; k >= 0; k -= 2) {
        const mpc_real *R = s->R + k * s->n;
        for (int which = 0; which <= forces; which++) {
            mpc_real *out = which ? s->force : s->weight;
            const mpc_real own = out[k] /= R[k];
            if (k == 0) continue;
            out[k - 1] = (out[k - 1] - own * R[k - 1]) / R[k - 1 - s->n];
            add_two(k - 1, -own, R, -out[k - 1], R - s->n, out);
        }
    }
}

/* Sets v and x, for the rows that are held. */
static void move_to_optimum(small_qp *s)
{
    for (int k = s->known; k < s->n; k++) {
        const mpc_real *R = s->R + k * s->n;
        s->v[k] = k < s->depth ? (s->b[s->held[k]] - small_dot(k, R, s->v)) / R[k] : s->c[k];
    }
    s->known = s->depth;
    combine_basis(s, 0, s->v, s->x);
}

/* Takes a row in hand, and returns its violation; or zero, if that is only its own rounding and that of the held
 * rows. */
static mpc_real examine_row(const small_qp *s, int i)
{
    const int n = s->n;
    for (int k = 0; k < n; k++) s->g[k] = small_dot(n, small_row(s, i), s->Z + k * n);
    combine_held(s, 1);

    mpc_real excess = small_violation(s, i), noise = small_terms(s, i), length = small_norm(n, s->g), drift = 0,
             size = 0;
    for (int k = 0; k < s->depth; k++) length += mpc_abs(s->weight[k]) * s->length[k];
    for (int k = 0; k < n; k++) size += mpc_abs(s->v[k]);
    if (excess > SMALL_GROSS * (noise + length * size)) return excess;
    for (int k = 0; k < s->depth; k++) {
        const mpc_real off = small_violation(s, s->held[k]);
        excess -= s->weight[k] * off;
        noise += mpc_abs(s->weight[k]) * small_terms(s, s->held[k]);
        drift += mpc_abs(off / s->R[k * n + k]);
    }
    return excess > SMALL_ROUNDING * (noise + length * drift) ? excess : 0;
}

/* Holds the row in hand, whose g has this size past the depth. A reflection leaves one Z_k there that moves it. */
static void hold_row(small_qp *s, int i, mpc_real size)
{
    const int n = s->n, depth = s->depth++;
    const mpc_real signed_size = s->g[depth] < 0 ? -size : size;
    mpc_real *u = s->g, *sum = s->weight, *R = s->R + depth * n;
    s->held[depth] = i;
    s->length[depth] = small_norm(n, u);
    for (int k = 0; k < depth; k++) R[k] = u[k];
    R[depth] = -signed_size;

    for (int k = depth; k < n; k++) u[k] = u[k] / signed_size + (mpc_real)(k == depth);
    const mpc_real along = small_dot(n - depth, u + depth, s->c + depth);
    combine_basis(s, depth, u, sum);
    for (int k = depth; k < n; k++) {
        const mpc_real share = u[k] / u[depth];
        for (int j = 0; j < n; j++) s->Z[k * n + j] -= share * sum[j];
        s->c[k] -= share * along;
    }
}

MPC_INLINE void rotate_pair(mpc_real cosine, mpc_real sine, mpc_real *a, mpc_real *b)
{
    const mpc_real first = *a;
    *a = cosine * first + sine * *b;
    *b = cosine * *b - sine * first;
}

/* Lets go of a held row. Rotations make R a triangle again. */
static void release_row(small_qp *s, int first)
{
    const int n = s->n, depth = --s->depth;
    s->known = mpc_fewer(s->known, first);
    for (int k = first; k < depth; k++) {
        mpc_real *R = s->R + k * n;
        for (int j = 0; j <= k + 1; j++) R[j] = R[n + j];
        s->held[k] = s->held[k + 1];
        s->force[k] = s->force[k + 1];
        s->length[k] = s->length[k + 1];

        const mpc_real size = small_norm(2, R + k), cosine = R[k] / size, sine = R[k + 1] / size;
        R[k] = size;
        for (int j = k + 2; j <= depth; j++) rotate_pair(cosine, sine, s->R + j * n + k, s->R + j * n + k + 1);
        for (int j = 0; j < n; j++) rotate_pair(cosine, sine, s->Z + k * n + j, s->Z + (k + 1) * n + j);
        rotate_pair(cosine, sine, s->c + k, s->c + k + 1);
        rotate_pair(cosine, sine, s->g + k, s->g + k + 1);
    }
    combine_held(s, 0);
}

/* Raises the force of the row in hand until it holds, letting go of those whose forces run out on the way.
 * Returns 0 if the held rows fix it, and none of them can make way. */
static int take_up_row(small_qp *s, int i, mpc_real excess)
{
    for (;;) {
        mpc_real noise = small_norm(s->n, s->g), size = small_norm(s->n - s->depth, s->g + s->depth);
        for (int k = 0; k < s->depth; k++) noise += mpc_abs(s->weight[k]) * s->length[k];
        noise *= SMALL_ROUNDING;
        if (size <= noise) size = 0;

        mpc_real rise = size > 0 ? excess / size / size : MPC_INFINITY;
        int blocker = -1;
        for (int k = 0; k < s->depth; k++) {
            if (!(s->weight[k] * s->length[k] > noise && s->force[k] < rise * s->weight[k])) continue;
            rise = mpc_max(s->force[k], 0) / s->weight[k];
            blocker = k;
        }
        if (blocker < 0 && size > 0) hold_row(s, i, size);
        if (blocker < 0) return size > 0;
        for (int k = 0; k < s->depth; k++) s->force[k] -= rise * s->weight[k];
        excess -= rise * size * size;
        release_row(s, blocker);
    }
}

MPC_INLINE int list_sized(const small_qp *s, int n, int count, const int *among)
{
    int found = 0;
    for (int at = 0; at < count; at++) {
        const int i = among ? among[at] : at;
        s->broken[found] = i;
        found += small_dot(n, s->A + (size_t)i * (size_t)n, s->x) > s->b[i];
    }
    return found;
}

/* Lists the rows that x seems to break, among these or else among the first. Most of the time is spent here. */
static int list_broken(const small_qp *s, int count, const int *among)
{
    switch (s->n) {
    case 2: return list_sized(s, 2, count, among);
    case 3: return list_sized(s, 3, count, among);
    case 4: return list_sized(s, 4, count, among);
    default: return list_sized(s, s->n, count, among);
    }
}

/* Takes the one that lies furthest from x off the list, and returns it. */
static int take_worst(const small_qp *s, int count)
{
    int worst = 0;
    mpc_real furthest = 0;
    for (int at = 0; at < count; at++) {
        const int i = s->broken[at];
        const mpc_real distance = small_violation(s, i) / dot_of_magnitudes(s->n, small_row(s, i), s->unit);
        if (distance > furthest) worst = at;
        furthest = mpc_max(furthest, distance);
    }
    const int row = s->broken[worst];
    s->broken[worst] = s->broken[count - 1];
    return row;
}

/* Whether x keeps these listed rows but for rounding. An entry of x that should be zero has the rounding of all of x,
 * in the metric of P, and of c too unless x is at a corner. */
static int nearly_keeps(const small_qp *s, int count)
{
    const int n = s->n;
    mpc_real size = 0;
    int keeps = 1;
    for (int j = 0; j < n; j++) size = mpc_max(size, mpc_abs(s->x[j]) / s->unit[j]);
    if (s->depth < n) size += SMALL_ROUNDING / SMALL_ACCEPTED * small_norm(n, s->c);
    for (const int *i = s->broken; i < s->broken + count; i++)
        keeps &= small_violation(s, *i) <= SMALL_ACCEPTED * size * dot_of_magnitudes(n, small_row(s, *i), s->unit);
    return keeps;
}

/* Takes the held rows off a list. Rounding puts about half of them there. Returns how many are left. */
static int drop_held(const small_qp *s, int count)
{
    int left = 0;
    if (count > 4 * s->n) return count; /* they are then a small share of the work */
    for (int at = 0; at < count; at++) {
        int is_held = 0;
        for (int k = 0; k < s->depth; k++) is_held |= s->held[k] == s->broken[at];
        s->broken[left] = s->broken[at];
        left += !is_held;
    }
    return left;
}

/* Works through the list of broken rows, which shrinks as x moves, and then lists them afresh.
 * Out: the row that conflicts with those that are held, if one does. */
static mpc_small_status keep_rows(small_qp *s, int m, int *conflict)
{
    move_to_optimum(s);
    for (int changes = 0, before = -1; changes > before && changes < 200 * (s->n + 2);) {
        int count = list_broken(s, m, NULL);
        mpc_real rounding = 0;
        for (int at = 0; at < count && rounding <= 0; at++)
            rounding = small_violation(s, s->broken[at]) - SMALL_ROUNDING * small_terms(s, s->broken[at]);
        if (rounding <= 0) return MPC_SMALL_SOLVED;
        for (before = changes, count = drop_held(s, count); count;) {
            const int i = *conflict = take_worst(s, count--), depth = s->depth;
            const mpc_real excess = examine_row(s, i);
            if (excess == 0) continue;
            if (!take_up_row(s, i, excess)) {
                if (excess > SMALL_ACCEPTED / 10 * small_terms(s, i)) return MPC_SMALL_INFEASIBLE;
                if (s->depth == depth) continue;
            }
            move_to_optimum(s);
            count = list_broken(s, count, s->broken);
            changes++;
        }
    }
    return nearly_keeps(s, list_broken(s, m, NULL)) ? MPC_SMALL_SOLVED : MPC_SMALL_NUMERICAL;
}

/* Makes Z orthonormal under P by Gram-Schmidt, which is Cholesky's method. Returns whether P is positive definite. */
static int find_basis(const small_qp *s, const mpc_real *P, const mpc_real *q)
{
    const int n = s->n;
    for (int k = 0; k < n; k++) {
        mpc_real *z = s->Z + k * n, pivot = P[k * n + k];
        for (int j = 0; j < n; j++) z[j] = j == k ? 1 : 0;
        for (int i = 0; i < k; i++) {
            const mpc_real along = small_dot(i + 1, P + k * n, s->Z + i * n);
            for (int j = 0; j <= i; j++) z[j] -= along * s->Z[i * n + j];
            pivot -= along * along;
        }
        if (!(pivot > SMALL_ROUNDING * mpc_abs(P[k * n + k]))) return 0;
        const mpc_real root = mpc_sqrt(pivot);
        for (int j = 0; j <= k; j++) z[j] /= root;
        s->unit[k] = 1 / mpc_sqrt(P[k * n + k]);
        s->c[k] = -small_dot(k + 1, z, q);
    }
    return 1;
}

static int small_are_finite(size_t count, const mpc_real *v)
{
    int finite = 1;
    for (size_t k = 0; k < count; k++) finite &= mpc_is_finite(v[k]);
    return finite;
}

static int small_is_valid(int n, int m, const mpc_real *P, const mpc_real *q, const mpc_real *A, const mpc_real *b)
{
    int valid = small_are_finite((size_t)(n * n), P) && small_are_finite((size_t)n, q) &&
                small_are_finite((size_t)m * (size_t)n, A);
    for (int i = 0; i < m; i++) valid &= b[i] >= -MPC_LARGEST;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < i; j++) valid &= P[i * n + j] == P[j * n + i];
    return valid;
}

/* Whether the multipliers push, but for rounding. `size` is that of the force which they balance. */
static int forces_push(const small_qp *s, mpc_real size)
{
    mpc_real pulling = 0;
    for (int k = 0; k < s->depth; k++) {
        const mpc_real length = dot_of_magnitudes(s->n, small_row(s, s->held[k]), s->unit);
        size += mpc_abs(s->force[k]) * length;
        pulling -= mpc_min(s->force[k], 0) * length;
    }
    return pulling <= SMALL_ACCEPTED * size && mpc_is_finite(size);
}

MPC_API mpc_small_status mpc_small_solve(int n, int m, const mpc_real *P, const mpc_real *q, const mpc_real *A,
                                         const mpc_real *b, mpc_real *x, mpc_real *y, mpc_real *cost, mpc_real *reals,
                                         int *ints)
{
    mpc_real *vectors = reals + 2 * n * n;
    small_qp s = {.n = n,
                  .depth = 0,
                  .known = 0,
                  .A = A,
                  .b = b,
                  .x = x,
                  .Z = reals,
                  .c = vectors,
                  .v = vectors + 6 * n,
                  .R = reals + n * n,
                  .force = vectors + n,
                  .length = vectors + 2 * n,
                  .unit = vectors + 3 * n,
                  .g = vectors + 4 * n,
                  .weight = vectors + 5 * n,
                  .held = ints,
                  .broken = ints + n};
    if (!small_is_valid(n, m, P, q, A, b) || !find_basis(&s, P, q)) return MPC_SMALL_INVALID;

    int conflict = 0;
    const mpc_small_status status = keep_rows(&s, m, &conflict);
    const int finite = small_are_finite((size_t)n, x);
    if (status != MPC_SMALL_INFEASIBLE) combine_held(&s, 1);
    for (int i = 0; i < m; i++) y[i] = 0;
    for (int k = 0; k < s.depth; k++) {
        if (status == MPC_SMALL_INFEASIBLE) s.force[k] = -s.weight[k];
        y[s.held[k]] = mpc_max(s.force[k], 0);
    }
    if (status == MPC_SMALL_INFEASIBLE) {
        y[conflict] = 1;
        *cost = MPC_INFINITY;
        mpc_real support = b[conflict];
        for (int k = 0; k < s.depth; k++) support += y[s.held[k]] * b[s.held[k]];
        return finite && support < 0 && forces_push(&s, 0) ? status : MPC_SMALL_NUMERICAL;
    }
    *cost = small_dot(n, q, x);
    for (int j = 0; j < n; j++) *cost += x[j] * small_dot(n, P + j * n, x) / 2;
    return finite && forces_push(&s, small_norm(n, s.c)) ? status : MPC_SMALL_NUMERICAL;
}
