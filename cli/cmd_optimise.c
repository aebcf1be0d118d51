/* qkdrecon optimise: designs the degree profiles and the trees of --code auto. */
#include <jansson.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "cli/output/output.h"
#include "lib/schemes/adaptive/channel_prior.h"
#include "lib/schemes/adaptive/profile_search.h"
#include "lib/schemes/tree/bob_design.h"
#include "lib/schemes/tree/tree.h"
#include "lib/schemes/version1/version1_block.h"
#include "node/base/config.h"

/* Entries of a table of degree profiles, printed as its source or as JSON. */
typedef struct {
    bool leaves; /* the table for leaves, not that of protocol version 1 */
    uint32_t first, end;
    profile_design designs[FAMILY_TABLE_SIZE];
} profile_report;

static leaf_cost cost_of(const profile_design *design)
{
    return (leaf_cost){.threshold = (uint16_t)lround(design->threshold * (double)PROFILE_UNIT),
                       .work = (uint16_t)lround(design->iterations * design->edges_per_bit)};
}

static bool is_built_in(const profile_report *report, uint32_t index)
{
    const degree_profile *table = report->leaves ? leaf_profiles : profile_table;
    const leaf_cost cost = cost_of(&report->designs[index]);
    return memcmp(&report->designs[index].profile, &table[index], sizeof *table) == 0 &&
           (!report->leaves || memcmp(&cost, &leaf_costs[index], sizeof cost) == 0);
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
    const leaf_cost cost = cost_of(&report->designs[index]);
    printf("    {%d, %d},\n", cost.threshold, cost.work);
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

static void print_profiles_source(const profile_report *report)
{
    printf(
        "/* Written by `%s`. Both nodes need the same table. */\n#include \"lib/schemes/%s.h\"\n",
        report->leaves ? "make profiles" : "qkdrecon optimise",
        report->leaves ? "tree/tree_plan" : "version1/version1_block");
    print_array(report,
                report->leaves ? "degree_profile leaf_profiles" : "degree_profile profile_table",
                print_profile);
    if (report->leaves)
        print_array(report, "leaf_cost leaf_costs", print_cost);
}

static void print_profiles_json(const profile_report *report)
{
    json_t *list = json_array();
    for (uint32_t i = report->first; i < report->end; i++) {
        const profile_design *design = &report->designs[i];
        const uint16_t *d = design->profile.degree, *s = design->profile.share;
        json_t *entry = json_pack(
            "{si sf sf s[iiii] s[iiii] sf sf sb}", "entry", (int)i, "entropy",
            (double)design->profile.entropy / (double)PROFILE_UNIT, "efficiency",
            (double)design->profile.efficiency / (double)PROFILE_UNIT, "degrees", d[0], d[1], d[2],
            d[3], "thousandths", s[0], s[1], s[2], s[3], "edges_per_bit", design->edges_per_bit,
            "iterations", design->iterations, "built_in", is_built_in(report, i));
        if (report->leaves)
            json_object_set_new(
                entry, "threshold",
                json_real((double)cost_of(design).threshold / (double)PROFILE_UNIT));
        json_array_append_new(list, entry);
    }
    output_json_line(list);
}

static int design_profiles(profile_report *report, bool check, bool json)
{
    uint32_t differing = 0;
    for (uint32_t i = report->first; i < report->end; i++) {
        progress_show("optimising", (double)(i - report->first) / (report->end - report->first));
        report->designs[i] = report->leaves ? profile_search_leaf(i) : profile_search_version1(i);
        differing += !is_built_in(report, i);
    }
    progress_clear();
    (json ? print_profiles_json : print_profiles_source)(report);
    if (check && differing > 0)
        fprintf(stderr, "%u entries differ from the built-in table%s\n", differing,
                report->leaves ? "; `make profiles` renews it" : "");
    return check && differing > 0 ? EXIT_NEGATIVE : EXIT_DONE;
}

static const char *const kind_names[] = {
    [LEAF_RAW] = "whole", [LEAF_DENSE] = "dense", [LEAF_CODED] = "code"};

typedef struct {
    size_t bits;
    double checks, entropy, work, stalls;
} tree_totals;

static void print_tree_json(const tree_design *design, const tree_totals *sum)
{
    json_t *leaves = json_array();
    for (const leaf_design *leaf = design->leaves; leaf < design->leaves + design->count; leaf++)
        json_array_append_new(leaves, json_pack("{sI ss sf sf}", "bits", (json_int_t)leaf->bits,
                                                "kind", kind_names[leaf->kind], "entropy",
                                                leaf->entropy, "checks", leaf->checks));
    output_json_line(json_pack(
        "{sI sf sf sf so}", "bits", (json_int_t)sum->bits, "efficiency", sum->checks / sum->entropy,
        "work_per_bit", sum->work / (double)sum->bits, "stalls", sum->stalls, "leaves", leaves));
}

static void print_tree_table(const tree_design *design, const tree_totals *sum)
{
    printf("%9s  %-5s %8s %9s\n", "bits", "kind", "entropy", "checks");
    for (const leaf_design *leaf = design->leaves; leaf < design->leaves + design->count; leaf++)
        printf("%9zu  %-5s %8.5f %9.0f\n", leaf->bits, kind_names[leaf->kind], leaf->entropy,
               leaf->checks);
    printf(
        "%zu leaves: f = %.3f before requests, the work of %.0f edge updates a bit, %.1f stalls\n",
        design->count, sum->checks / sum->entropy, sum->work / (double)sum->bits, sum->stalls);
}

/* The tree for a usual binary frame, as Bob would design it if he knew its error rate. */
static void design_usual_tree(double error_rate, adaptive_effort effort, bool json)
{
    tree_totals sum = {.bits = tree_usual_block(2) / 2};
    sum.entropy = (double)sum.bits * channel_bit_entropy(error_rate);
    evolver *tables = evolver_new();
    density root = {{0}};
    density_add(tables, &root, error_rate, 1);
    const design_prices prices = design_prices_for(tables, effort, 1, sum.bits, sum.entropy);
    tree_design design = design_tree(&prices, &root, sum.bits);
    for (const leaf_design *leaf = design.leaves; leaf < design.leaves + design.count; leaf++) {
        sum.checks += leaf->checks;
        sum.work += leaf->work;
        sum.stalls += leaf->risk;
    }
    (json ? print_tree_json : print_tree_table)(&design, &sum);
    tree_design_free(&design);
    evolver_free(tables);
}

static int run(int argc, char **argv)
{
    uint64_t entry = 0;
    double error_rate = 0;
    int effort = EFFORT_BALANCED;
    bool leaves = false, single = false, tree = false, effort_given = false, check = false,
         json = false;
    const option_spec *options = (const option_spec[]){
        {.name = "leaves",
         .help = "design the profiles for the leaves of trees, not those of protocol version 1",
         .flag = &leaves},
        {.name = "entry",
         .value_name = "N",
         .help = "design this entry of the table alone, counted from 0",
         .count = &entry,
         .max = FAMILY_TABLE_SIZE - 1,
         .given = &single},
        {.name = "check",
         .help = "exit with status 1 unless the result is the built-in table",
         .flag = &check},
        {.name = "tree",
         .value_name = "QBER",
         .help = "design the tree for a full binary frame with this error rate instead",
         .real = &error_rate,
         .min = 1e-6,
         .max = 0.5,
         .given = &tree},
        {.name = "effort",
         .value_name = "E",
         .help = "with --tree: fast, balanced (default) or thorough",
         .choice = &effort,
         .choices = effort_names,
         .given = &effort_given},
        {.name = "json", .help = "print JSON, with the predicted decoding work", .flag = &json},
        {0}};
    options_parse(
        &(command_line){
            .usage = "qkdrecon optimise [--leaves] [--entry N] [--check] [--tree QBER] [--json]",
            .description = "Designs the degree profiles of --code auto by density evolution, and "
                           "prints them as C.\nA whole table takes a few minutes. The daemons use "
                           "the built-in ones.",
            .example = "qkdrecon optimise --leaves --entry 53 --check --json",
            .options = options},
        argc, argv);

    if (tree && (leaves || single || check))
        return usage_error(
            "--tree uses the built-in profiles, so it takes no --leaves, --entry or --check");
    if (effort_given && !tree)
        return usage_error("--effort needs --tree; a table of profiles covers every effort");
    if (tree) {
        design_usual_tree(error_rate, (adaptive_effort)effort, json);
        return EXIT_DONE;
    }
    profile_report report = {.leaves = leaves,
                             .first = (uint32_t)entry,
                             .end = single ? (uint32_t)entry + 1 : FAMILY_TABLE_SIZE};
    return design_profiles(&report, check, json);
}

const command command_optimise = {"optimise", "design the codes and trees of --code auto", run};
