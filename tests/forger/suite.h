/* The forger's scripted plays and her search share one program. */
#ifndef QKDRECON_TESTS_FORGER_SUITE_H
#define QKDRECON_TESTS_FORGER_SUITE_H

#include "tests/unit/unit.h"

void play_tests(TCase *tests);
void search_tests(TCase *tests);

#endif
