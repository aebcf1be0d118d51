/* Each test_*.c defines unit_tests and is linked with main.c into a program of its own. */
#ifndef QKDRECON_TESTS_UNIT_H
#define QKDRECON_TESTS_UNIT_H

#include <check.h>

void unit_tests(TCase *tests);

#endif
