/* The seeded forger: a few seeds that are known to find a break, and on request a long search. */
#include <inttypes.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "tests/forger/forger.h"
#include "tests/forger/suite.h"
#include "tests/forger/witness.h"

enum {
    /* Beside the breaks: the run aborted, hung, or had a sanitizer's report. */
    DID_NOT_END = 1 << PROPERTY_COUNT,
    /* Keeps a run's own exit status apart from any other. */
    STATUS_BASE = 64,
    HANG_SECONDS = 60,
    HARMLESS_SEEDS = 4,
};

static const char *const power_names[POWER_COUNT] = {
    "delay alone", "sparing STATE, DRAW and ASSIGN", "forging anything"};

/* What she may break with each power. A version without a row must withstand her. */
static const unsigned open_breaks[PROTOCOL_NEWEST + 1][POWER_COUNT] = {
    [1] = {[POWER_SPARING_KEYS] = BREAKS_AGREEMENT | BREAKS_RECOVERY,
           [POWER_ALL] = BREAKS_AGREEMENT | BREAKS_OWNERSHIP | BREAKS_RECOVERY},
    [2] = {[POWER_SPARING_KEYS] = BREAKS_AGREEMENT | BREAKS_FRESHNESS | BREAKS_RECOVERY,
           [POWER_ALL] = BREAKS_AGREEMENT | BREAKS_OWNERSHIP | BREAKS_FRESHNESS | BREAKS_RECOVERY},
};

static uint64_t from_environment(const char *name, uint64_t usual)
{
    const char *text = getenv(name);
    return text != NULL ? strtoull(text, NULL, 10) : usual;
}

static void print_moves(FILE *moves)
{
    rewind(moves);
    for (char line[1024]; fgets(line, sizeof line, moves) != NULL;)
        printf("    %s", line);
}

/*
 * In a process of its own, so that her moves outlast an abort. They are printed unless the breaks
 * include all that are `needed`, and none but those that are `allowed`.
 */
static unsigned run(uint64_t seed, forger_power power, uint64_t version, unsigned needed,
                    unsigned allowed)
{
    FILE *moves = tmpfile();
    REQUIRE(moves != NULL && setvbuf(moves, NULL, _IONBF, 0) == 0 && fflush(stdout) == 0);
    const pid_t child = fork();
    if (child == 0) {
        signal(SIGALRM, SIG_DFL);
        alarm(HANG_SECONDS);
        exit(STATUS_BASE + (int)forger_run(seed, power, version, moves));
    }
    int status = 0;
    REQUIRE(child > 0 && waitpid(child, &status, 0) == child);
    const bool ended =
        WIFEXITED(status) && WEXITSTATUS(status) / DID_NOT_END == STATUS_BASE / DID_NOT_END;
    const unsigned breaks = ended ? (unsigned)WEXITSTATUS(status) - STATUS_BASE : DID_NOT_END;
    if ((breaks & needed) != needed || (breaks & ~allowed) != 0) {
        printf("seed %" PRIu64 ", version %" PRIu64 ", %s:%s", seed, version, power_names[power],
               ended ? " broken are {" : " aborted or hung {");
        for (size_t i = 0; i < PROPERTY_COUNT; i++)
            if (breaks >> i & 1)
                printf(" %s", property_names[i]);
        printf(" }\n");
        print_moves(moves);
        fflush(stdout);
    }
    fclose(moves);
    return breaks;
}

/* Under version 2. When a change to the nodes or to her moves spoils one, `make forge` has others.
 */
static const struct {
    uint64_t seed;
    forger_power power;
    unsigned finds;
} known[] = {
    {251, POWER_SPARING_KEYS, BREAKS_FRESHNESS},
    {1385, POWER_SPARING_KEYS, BREAKS_AGREEMENT},
    {435, POWER_SPARING_KEYS, BREAKS_FRESHNESS},
    {1843, POWER_SPARING_KEYS, BREAKS_AGREEMENT},
    {882, POWER_ALL, BREAKS_AGREEMENT | BREAKS_OWNERSHIP},
};

START_TEST(a_known_seed_finds_its_break_where_it_is_open)
{
    for (uint64_t version = 2; version <= PROTOCOL_NEWEST; version++) {
        const unsigned finds = known[_i].finds & open_breaks[version][known[_i].power];
        ck_assert_uint_eq(run(known[_i].seed, known[_i].power, version, finds, finds), finds);
    }
}
END_TEST

START_TEST(delays_cuts_and_crashes_break_nothing)
{
    ck_assert_uint_eq(run((uint64_t)_i, POWER_DELAY, PROTOCOL_NEWEST, 0, 0), 0);
}
END_TEST

/* FORGER_SHOW is a set of breaks whose runs are printed although the version leaves them open. */
START_TEST(a_long_search_finds_only_what_the_version_leaves_open)
{
    const forger_power power = (forger_power)_i;
    const uint64_t first = from_environment("FORGER_SEED", 1);
    const uint64_t count = from_environment("FORGER_SEEDS", 0);
    const uint64_t version = from_environment("FORGER_VERSION", PROTOCOL_NEWEST);
    ck_assert_ptr_nonnull(protocol_numbered(version));
    const unsigned open = open_breaks[version][power];
    const unsigned quiet = open & ~(unsigned)from_environment("FORGER_SHOW", 0);
    uint64_t found[PROPERTY_COUNT] = {0}, first_seeds[PROPERTY_COUNT] = {0}, failures = 0;
    for (uint64_t seed = first; seed < first + count; seed++) {
        const unsigned breaks = run(seed, power, version, 0, quiet);
        failures += (breaks & ~open) != 0;
        for (size_t i = 0; i < PROPERTY_COUNT; i++)
            if ((breaks >> i & 1) && found[i]++ == 0)
                first_seeds[i] = seed;
    }
    printf("version %" PRIu64 ", %s, %" PRIu64 " seeds:\n", version, power_names[power], count);
    for (size_t i = 0; i < PROPERTY_COUNT; i++)
        if (found[i] > 0)
            printf("  %" PRIu64 " break %s, the first being %" PRIu64 "\n", found[i],
                   property_names[i], first_seeds[i]);
    fflush(stdout);
    ck_assert_uint_eq(failures, 0);
}
END_TEST

void search_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_known_seed_finds_its_break_where_it_is_open, 0,
                        ARRAY_LENGTH(known));
    tcase_add_loop_test(tests, delays_cuts_and_crashes_break_nothing, 0, HARMLESS_SEEDS);
    if (getenv("FORGER_SEEDS") == NULL)
        return;
    /* Each run has a limit of its own. */
    tcase_set_timeout(tests, 0);
    const int only = (int)from_environment("FORGER_POWER", POWER_COUNT);
    tcase_add_loop_test(tests, a_long_search_finds_only_what_the_version_leaves_open,
                        only < POWER_COUNT ? only : 0, only < POWER_COUNT ? only + 1 : POWER_COUNT);
}
