/* Tests of the caller's data, which on a small problem would take NumPy longer than the solve. */
#include "state.h"

#define LOPSIDED 1e-6 /* of an entry's scale; enough for a P that was computed in single precision */

int mpc_qp_is_sound(int height, int width, int count, mpc_qp_matrix M)
{
    if (M.start[0] != 0 || M.start[width] != count) return 0;
    for (int j = 0; j < width; j++) {
        if (M.start[j + 1] < M.start[j] || M.start[j + 1] > count) return 0;
        for (int p = M.start[j], above = -1; p < M.start[j + 1]; above = M.row[p++])
            if (M.row[p] <= above || M.row[p] >= height) return 0;
    }
    return mpc_qp_are_numbers(count, M.value, 0);
}

int mpc_qp_are_numbers(int count, const double *v, int infinite)
{
    const double most = infinite ? HUGE_VAL : DBL_MAX;
    int all = 1;
    for (int k = 0; k < count; k++) all &= fabs(v[k]) <= most;
    return all;
}

int mpc_qp_are_ordered(int m, const double *lower, const double *upper)
{
    int all = 1;
    for (int i = 0; i < m; i++) all &= lower[i] <= upper[i] && lower[i] < HUGE_VAL && upper[i] > -HUGE_VAL;
    return all;
}

int mpc_qp_is_lopsided(int n, mpc_qp_matrix P, int *i, int *j)
{
    int has_lower = 0;
    for (int k = 0; k < n && !has_lower; k++)
        for (int p = P.start[k]; p < P.start[k + 1]; p++) has_lower |= P.row[p] > k && P.value[p] != 0;
    const double least = LOPSIDED * qp_norm(P.start[n], P.value);
    for (*j = 0; has_lower && *j < n; ++*j) {
        for (int p = P.start[*j]; p < P.start[*j + 1]; p++) {
            *i = P.row[p];
            const double difference = fabs(P.value[p] - mpc_qp_entry(P, *j, *i));
            if (difference == 0) continue;
            const double scale =
                sqrt(qp_max(fabs(mpc_qp_entry(P, *i, *i)), least)) * sqrt(qp_max(fabs(mpc_qp_entry(P, *j, *j)), least));
            if (difference > LOPSIDED * scale) return 1;
        }
    }
    return 0;
}

int mpc_qp_cushion(int n, mpc_qp_matrix K, double *value, double *scratch)
{
    const double largest = qp_norm(K.start[n], K.value);
    if (largest == 0) return 1;
    double *margin = scratch; /* of each diagonal entry, over the rest of its row */
    for (int j = 0; j < n; j++) {
        const int last = K.start[j + 1] - 1;
        margin[j] = value[last] = K.value[last] / largest * (1 + 1e-4) + 2e-5 / qp_max(largest, 1) + 1e-10;
        for (int p = K.start[j]; p < last; p++) {
            value[p] = K.value[p] / largest;
            margin[j] -= fabs(value[p]);
            margin[K.row[p]] -= fabs(value[p]);
        }
    }
    int dominant = 1;
    for (int j = 0; j < n; j++) dominant &= margin[j] > 0;
    return dominant;
}
