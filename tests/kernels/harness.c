/* The core as a shared library, with a way to find the arrays in a workspace. */
#include "all.c"

int harness_lanes(void) { return MPC_LANES; }

void *harness_field(mpc_solver *s, const char *name)
{
#define ARRAY(field) if (!strcmp(name, #field)) return s->field;
#define PLACE(field) if (!strcmp(name, #field)) return &s->field;
    ARRAY(move) ARRAY(y) ARRAY(y_free) ARRAY(rho) ARRAY(lambda) ARRAY(reach) ARRAY(tolerance)
    PLACE(factor) PLACE(adapted)
    return NULL;
}

void harness_add_member(mpc_solver *s, int row)
{
    mpc_member member = {row, 1, 0, NULL};
    mpc_reserve_responses(s);
    mpc_find_response(s, &member);
    mpc_append_member(s, &member, mpc_split_response(s, &member).pivot, 0);
}
