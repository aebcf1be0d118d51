/* The former path of this header, which cli/pair still includes. */
#ifndef QKDRECON_CLI_COMPARE_FINDINGS_H
#define QKDRECON_CLI_COMPARE_FINDINGS_H

#include "cli/compare/compare_report.h"

#endif
