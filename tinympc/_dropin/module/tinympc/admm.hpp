#pragma once

#include "types.hpp"

/* As tiny_solve. */
extern "C" int solve(TinySolver *solver);
