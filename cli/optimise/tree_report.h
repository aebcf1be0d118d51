/* Designs the tree for a usual binary frame, as Bob would if he knew its error rate, and prints it.
 */
#ifndef QKDRECON_CLI_OPTIMISE_TREE_REPORT_H
#define QKDRECON_CLI_OPTIMISE_TREE_REPORT_H

#include <stdbool.h>

#include "lib/schemes/scheme.h"

void tree_report_print(double error_rate, adaptive_effort effort, bool json);

#endif
