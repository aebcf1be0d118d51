/* The fault tests share one program, since it replaces some of the C library's calls. */
#ifndef QKDRECON_TESTS_FAULTS_SUITE_H
#define QKDRECON_TESTS_FAULTS_SUITE_H

#include <stdint.h>

#include "tests/unit/unit.h"

void sweep_tests(TCase *tests);
void seal_tests(TCase *tests);
void pulse_tests(TCase *tests);

uint64_t setting_from_environment(const char *name, uint64_t usual);

#endif
