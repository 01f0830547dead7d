#include "tiny_api.hpp"

int tiny_solve(TinySolver *solver) { return solve(solver); }

int tiny_update_settings(TinySettings *settings, tinytype abs_pri_tol, tinytype abs_dua_tol, int max_iter,
                         int check_termination, int en_state_bound, int en_input_bound)
{
    if (!settings) return 1;
    settings->abs_pri_tol = abs_pri_tol;
    settings->abs_dua_tol = abs_dua_tol;
    settings->max_iter = max_iter;
    settings->check_termination = check_termination;
    settings->en_state_bound = en_state_bound;
    settings->en_input_bound = en_input_bound;
    return 0;
}

int tiny_set_default_settings(TinySettings *settings)
{
    return tiny_update_settings(settings, 1e-3, 1e-3, 1000, 1, 1, 1);
}
