/* A plan as a table or as JSON. */
#ifndef QKDRECON_CLI_PLAN_PLAN_REPORT_H
#define QKDRECON_CLI_PLAN_PLAN_REPORT_H

#include "cli/plan/plan.h"

/* `pulses` is 0 unless the input comes from a fibre. Returns whether there is key. */
bool plan_report(const plan_link *link, const plan_input *input, uint64_t pulses, bool json);

#endif
