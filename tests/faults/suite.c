#include "tests/faults/suite.h"

#include <malloc.h>
#include <stdlib.h>

uint64_t setting_from_environment(const char *name, uint64_t usual)
{
    const char *text = getenv(name);
    return text != NULL ? strtoull(text, NULL, 10) : usual;
}

void unit_tests(TCase *tests)
{
    /* Thousands of starts would otherwise spend most of their time in page faults. */
    mallopt(M_MMAP_THRESHOLD, 16 << 20);
    mallopt(M_TRIM_THRESHOLD, 64 << 20);
    sweep_tests(tests);
    seal_tests(tests);
    pulse_tests(tests);
}
