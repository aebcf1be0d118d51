/*
 * Answers each line of standard input with the daemons' own bound, for tests/system/test_bounds.py.
 *
 *   worst ERRORS SAMPLE KEPT LOG_DELTA
 *   length PARTS ALPHABET EPS ERRORS SAMPLE KEPT LEAK
 *   decoy LEVELS EPS WEAK_KEY_ERRORS, and for each level: MU P KEY TEST TEST_ERRORS
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/bounds/model.h"
#include "lib/bounds/tails.h"

static uint64_t next_count(char **rest)
{
    return strtoull(*rest, rest, 10);
}

static void answer_worst(char *rest)
{
    const uint64_t errors = next_count(&rest), sample = next_count(&rest), kept = next_count(&rest);
    printf("%" PRIu64 "\n", hypergeometric_worst_errors(errors, sample, kept, strtod(rest, NULL)));
}

static void answer_length(char *rest)
{
    const uint64_t parts = next_count(&rest);
    security_model model = {.protocol = protocol_numbered(PROTOCOL_NEWEST),
                            .kind = SECURITY_BB84,
                            .alphabet = (uint32_t)next_count(&rest)};
    model.eps_sec = strtod(rest, &rest);
    const uint64_t errors = next_count(&rest), sample = next_count(&rest), kept = next_count(&rest);
    const block_evidence evidence = {
        .symbols = sample + kept, .sample_symbols = sample, .sample_errors = errors};
    const entropy_bound bound = parts == 2 ? bound_of_part(&model, kept, sample, errors)
                                           : bound_of_block(&model, &evidence);
    printf("%" PRIu64 "\n", 8 * bound_key_bytes(&bound, next_count(&rest)));
}

static void answer_decoy(char *rest)
{
    decoy_settings settings = {.levels = (uint32_t)next_count(&rest)};
    const double eps_sec = strtod(rest, &rest);
    const uint64_t weak_key_errors = next_count(&rest);
    decoy_counts counts = {0};
    for (uint32_t level = 0; level < settings.levels && level < DECOY_LEVELS; level++) {
        settings.intensity[level] = strtod(rest, &rest);
        settings.probability[level] = strtod(rest, &rest);
        counts.key_detections[level] = next_count(&rest);
        counts.test_detections[level] = next_count(&rest);
        counts.test_errors[level] = next_count(&rest);
    }
    const decoy_bound bound = decoy_estimate(&settings, &counts, weak_key_errors, eps_sec);
    printf("%.0f %.0f %.0f\n", bound.vacuum_bits, bound.single_bits, bound.bits);
}

int main(void)
{
    char line[1024];
    while (fgets(line, sizeof line, stdin) != NULL) {
        char *rest = line + strcspn(line, " ");
        if (strncmp(line, "worst ", 6) == 0)
            answer_worst(rest);
        else if (strncmp(line, "length ", 7) == 0)
            answer_length(rest);
        else if (strncmp(line, "decoy ", 6) == 0)
            answer_decoy(rest);
        else
            return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
