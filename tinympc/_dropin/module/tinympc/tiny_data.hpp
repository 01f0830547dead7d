#pragma once

#include "types.hpp"

/* The one solver, as the script left it. */
extern "C" TinySolver tiny_solver;
