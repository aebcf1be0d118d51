/* qkdrecon optimise: designs the degree profiles of --code auto. */
#include <jansson.h>
#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "cli/output/output.h"
#include "cli/output/progress.h"
#include "common/adaptive/profile_search.h"

static void print_source(const profile_design *designs, uint32_t first, uint32_t end)
{
    static const char *const efforts[] = {"fast", "balanced", "thorough"};
    static const char *const mixes[] = {"flips", "mostly flips", "mostly erasures", "erasures"};
    printf("/* Written by `make profiles`. Both nodes need the same table. */\n"
           "#include \"common/adaptive/family.h\"\n\n"
           "const degree_profile profile_table[FAMILY_TABLE_SIZE] = {\n");
    for (uint32_t i = first; i < end; i++) {
        const degree_profile *profile = &designs[i].profile;
        const uint16_t *d = profile->degree, *s = profile->share;
        const uint32_t series = i / FAMILY_POINTS;
        if (i == first || i % FAMILY_POINTS == 0)
            printf("    /* %s, %s */\n", efforts[series / FAMILY_MIXES],
                   mixes[series % FAMILY_MIXES]);
        printf("    {%d, %d, {%d, %d, %d, %d}, {%d, %d, %d, %d}},\n", profile->entropy,
               profile->efficiency, d[0], d[1], d[2], d[3], s[0], s[1], s[2], s[3]);
    }
    printf("};\n");
}

static bool is_built_in(const profile_design *designs, uint32_t index)
{
    return memcmp(&designs[index].profile, &profile_table[index], sizeof(degree_profile)) == 0;
}

static void print_json(const profile_design *designs, uint32_t first, uint32_t end)
{
    json_t *list = json_array();
    for (uint32_t i = first; i < end; i++) {
        const degree_profile *profile = &designs[i].profile;
        const uint16_t *d = profile->degree, *s = profile->share;
        json_array_append_new(
            list, json_pack("{si sf sf s[iiii] s[iiii] sf sf sb}", "entry", (int)i, "entropy",
                            (double)profile->entropy / PROFILE_UNIT, "efficiency",
                            (double)profile->efficiency / PROFILE_UNIT, "degrees", d[0], d[1], d[2],
                            d[3], "thousandths", s[0], s[1], s[2], s[3], "edges_per_bit",
                            designs[i].edges_per_bit, "iterations", designs[i].iterations,
                            "built_in", is_built_in(designs, i)));
    }
    output_json_line(list);
}

static int run(int argc, char **argv)
{
    uint64_t entry = 0;
    bool single = false, check = false, json = false;
    const option_spec *options = (const option_spec[]){
        {.name = "entry",
         .value_name = "N",
         .help = "design this entry of the table alone, counted from 0",
         .count = &entry,
         .max = FAMILY_TABLE_SIZE - 1,
         .given = &single},
        {.name = "check",
         .help = "exit with status 1 unless the result is the built-in table",
         .flag = &check},
        {.name = "json", .help = "print JSON, with the predicted decoding work", .flag = &json},
        {0}};
    options_parse(&(command_line){.usage = "qkdrecon optimise [--entry N] [--check] [--json]",
                                  .description =
                                      "Designs the degree profiles of --code auto by density "
                                      "evolution, and prints them as C.\nThe whole table takes "
                                      "a few minutes. The daemons use the built-in one.",
                                  .example = "qkdrecon optimise --entry 53 --check --json",
                                  .options = options},
                  argc, argv);

    profile_design designs[FAMILY_TABLE_SIZE];
    const uint32_t first = (uint32_t)entry, end = single ? first + 1 : FAMILY_TABLE_SIZE;
    uint32_t differing = 0;
    for (uint32_t i = first; i < end; i++) {
        progress_show("optimising", (double)(i - first) / (end - first));
        designs[i] = profile_search(i);
        differing += !is_built_in(designs, i);
    }
    progress_clear();
    (json ? print_json : print_source)(designs, first, end);
    if (check && differing > 0)
        fprintf(stderr, "%u entries differ from the built-in table; `make profiles` renews it\n",
                differing);
    return check && differing > 0 ? EXIT_NEGATIVE : EXIT_DONE;
}

const command command_optimise = {"optimise", "design the degree profiles of --code auto", run};
