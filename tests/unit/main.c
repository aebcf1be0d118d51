#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "tests/unit/unit.h"

int main(int argc, char **argv)
{
    (void)argc;
    memory_keep_for_reuse();
    TCase *tests = tcase_create("unit");
    /* Only against hangs; sanitizers and emulators are slow. */
    tcase_set_timeout(tests, 300);
    unit_tests(tests);
    Suite *suite = suite_create(basename(argv[0]));
    suite_add_tcase(suite, tests);

    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    const int passed = srunner_ntests_run(runner) > 0 && srunner_ntests_failed(runner) == 0;
    srunner_free(runner);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
