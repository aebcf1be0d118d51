/* What the tool says about a code. */
#ifndef QKDRECON_CLI_CODE_CODE_REPORT_H
#define QKDRECON_CLI_CODE_CODE_REPORT_H

#include "lib/schemes/blockmds/qc_certify.h"
#include "lib/schemes/blockmds/qc_sampling.h"

typedef struct {
    const qc_code *code;
    uint32_t girth;
    qc_certificate certificate;
    qc_sampling_result sampling;
    uint32_t dropped[QC_MAX_COLUMNS];
    error_msg sampling_problem;
} code_report;

/* Runs every test, with a progress bar. The Block-MDS test stops at the monotonic deadline. */
void code_report_make(code_report *report, const qc_code *code, double deadline);
void code_report_free(code_report *report);

bool code_report_block_mds(const code_report *report);
void code_report_print(const code_report *report, const char *name, bool json);

#endif
