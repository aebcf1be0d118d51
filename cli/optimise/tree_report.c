#include "cli/optimise/tree_report.h"

#include <jansson.h>
#include <stdio.h>

#include "cli/output/output.h"
#include "lib/schemes/tree/tree_block.h"
#include "lib/schemes/tree/tree_design.h"

static const char *const kind_names[] = {
    [LEAF_RAW] = "whole", [LEAF_DENSE] = "dense", [LEAF_CODED] = "code"};

typedef struct {
    size_t bits;
    double checks, entropy, work, stalls;
} totals;

static void print_json(const tree_design *design, const totals *sum)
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

static void print_table(const tree_design *design, const totals *sum)
{
    printf("%9s  %-5s %8s %9s\n", "bits", "kind", "entropy", "checks");
    for (const leaf_design *leaf = design->leaves; leaf < design->leaves + design->count; leaf++)
        printf("%9zu  %-5s %8.5f %9.0f\n", leaf->bits, kind_names[leaf->kind], leaf->entropy,
               leaf->checks);
    printf(
        "%zu leaves: f = %.3f before requests, the work of %.0f edge updates a bit, %.1f stalls\n",
        design->count, sum->checks / sum->entropy, sum->work / (double)sum->bits, sum->stalls);
}

void tree_report_print(double error_rate, adaptive_effort effort, bool json)
{
    totals sum = {.bits = tree_usual_block(2) / 2};
    sum.entropy = (double)sum.bits * channel_bit_entropy(error_rate);
    evolver *tables = evolver_new();
    density root = {{0}};
    density_add(tables, &root, error_rate, 1);
    const design_terms terms = design_terms_for(tables, effort, 1, sum.bits, sum.entropy);
    tree_design design = design_tree(&terms, &root, sum.bits);
    for (const leaf_design *leaf = design.leaves; leaf < design.leaves + design.count; leaf++) {
        sum.checks += leaf->checks;
        sum.work += leaf->work;
        sum.stalls += leaf->risk;
    }
    (json ? print_json : print_table)(&design, &sum);
    tree_design_free(&design);
    evolver_free(tables);
}
