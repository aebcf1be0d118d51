#include "cli/optimise/profile_report.h"

#include <jansson.h>
#include <stdio.h>
#include <string.h>

#include "cli/output/output.h"
#include "lib/schemes/version1/plane_family.h"

bool profile_report_is_built_in(const profile_report *report, uint32_t index)
{
    const degree_profile *table = report->leaves ? leaf_profiles : profile_table;
    return memcmp(&report->designs[index].profile, &table[index], sizeof *table) == 0 &&
           (!report->leaves ||
            memcmp(&report->costs[index], &leaf_costs[index], sizeof(leaf_cost)) == 0);
}

static void print_profile(const profile_report *report, uint32_t index)
{
    const degree_profile *profile = &report->designs[index].profile;
    const uint16_t *d = profile->degree, *s = profile->share;
    printf("    {%d, %d, {%d, %d, %d, %d}, {%d, %d, %d, %d}},\n", profile->entropy,
           profile->efficiency, d[0], d[1], d[2], d[3], s[0], s[1], s[2], s[3]);
}

static void print_cost(const profile_report *report, uint32_t index)
{
    printf("    {%d, %d},\n", report->costs[index].threshold, report->costs[index].work);
}

static void print_array(const profile_report *report, const char *declarator,
                        void (*print_entry)(const profile_report *report, uint32_t index))
{
    static const char *const efforts[] = {"fast", "balanced", "thorough"};
    static const char *const mixes[] = {"flips", "mostly flips", "mostly erasures", "erasures"};
    printf("\nconst %s[FAMILY_TABLE_SIZE] = {\n", declarator);
    for (uint32_t i = report->first; i < report->end; i++) {
        const uint32_t series = i / FAMILY_POINTS;
        if (i == report->first || i % FAMILY_POINTS == 0)
            printf("    /* %s, %s */\n", efforts[series / FAMILY_MIXES],
                   mixes[series % FAMILY_MIXES]);
        print_entry(report, i);
    }
    printf("};\n");
}

void profile_report_print_source(const profile_report *report)
{
    printf("/* Written by `%s`. Both nodes need the same table. */\n#include \"common/%s.h\"\n",
           report->leaves ? "make profiles" : "qkdrecon optimise",
           report->leaves ? "tree/leaf_table" : "version1/plane_family");
    print_array(report,
                report->leaves ? "degree_profile leaf_profiles" : "degree_profile profile_table",
                print_profile);
    if (report->leaves)
        print_array(report, "leaf_cost leaf_costs", print_cost);
}

void profile_report_print_json(const profile_report *report)
{
    json_t *list = json_array();
    for (uint32_t i = report->first; i < report->end; i++) {
        const profile_design *design = &report->designs[i];
        const uint16_t *d = design->profile.degree, *s = design->profile.share;
        json_t *entry = json_pack(
            "{si sf sf s[iiii] s[iiii] sf sf sb}", "entry", (int)i, "entropy",
            (double)design->profile.entropy / PROFILE_UNIT, "efficiency",
            (double)design->profile.efficiency / PROFILE_UNIT, "degrees", d[0], d[1], d[2], d[3],
            "thousandths", s[0], s[1], s[2], s[3], "edges_per_bit", design->edges_per_bit,
            "iterations", design->iterations, "built_in", profile_report_is_built_in(report, i));
        if (report->leaves)
            json_object_set_new(entry, "threshold",
                                json_real((double)report->costs[i].threshold / PROFILE_UNIT));
        json_array_append_new(list, entry);
    }
    output_json_line(list);
}
