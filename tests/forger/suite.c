#include "tests/forger/suite.h"

void unit_tests(TCase *tests)
{
    play_tests(tests);
    search_tests(tests);
}
