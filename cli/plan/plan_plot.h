/* How a plan's key rate changes with one of its figures. */
#ifndef QKDRECON_CLI_PLAN_PLAN_PLOT_H
#define QKDRECON_CLI_PLAN_PLAN_PLOT_H

#include "cli/plan/plan.h"

bool plan_plot_by_block(const char *path, const plan_link *link, const plan_input *input,
                        error_msg *err);
/* For sifted input. Decoy counts keep their detections, and their errors grow with the key's. */
bool plan_plot_by_error_rate(const char *path, const plan_link *link, const plan_input *input,
                             error_msg *err);
bool plan_plot_by_distance(const char *path, const plan_link *link, const fibre_model *channel,
                           uint64_t pulses, error_msg *err);

#endif
