/* Builds the upper triangle of [P A'; A 0] from P and A. */
#include "state.h"

double mpc_qp_entry(mpc_qp_matrix M, int i, int j)
{
    int first = M.start[j], end = M.start[j + 1];
    while (first < end) {
        const int middle = first + (end - first) / 2;
        if (M.row[middle] == i) return M.value[middle];
        if (M.row[middle] < i) first = middle + 1;
        else end = middle;
    }
    return 0;
}

void mpc_qp_scatter(int width, mpc_qp_matrix M, double *dense)
{
    for (int j = 0; j < width; j++)
        for (int p = M.start[j]; p < M.start[j + 1]; p++)
            dense[(size_t)M.row[p] * (size_t)width + (size_t)j] = M.value[p];
}

void mpc_qp_assemble(int n, int m, mpc_qp_matrix P, mpc_qp_matrix A, int *start, int *row, double *value)
{
    int count = start[0] = 0;
    for (int j = 0; j < n; j++) {
        for (int p = P.start[j]; p < P.start[j + 1] && P.row[p] < j; p++)
            if (P.value[p] != 0) {
                row[count] = P.row[p];
                value[count++] = P.value[p];
            }
        row[count] = j;
        value[count++] = mpc_qp_entry(P, j, j);
        start[j + 1] = count;
    }

    /* A's rows become columns. Each one's end counts its entries, and then serves as its cursor. */
    int *end = start + n + 1;
    for (int i = 0; i < m; i++) end[i] = 1;
    for (int p = 0; p < A.start[n]; p++) end[A.row[p]] += A.value[p] != 0;
    for (int i = 0; i < m; i++) {
        const int height = end[i];
        end[i] = count;
        count += height;
    }
    for (int j = 0; j < n; j++)
        for (int p = A.start[j]; p < A.start[j + 1]; p++)
            if (A.value[p] != 0) {
                row[end[A.row[p]]] = j;
                value[end[A.row[p]]++] = A.value[p];
            }
    for (int i = 0; i < m; i++) {
        row[end[i]] = n + i;
        value[end[i]++] = 0;
    }
}
